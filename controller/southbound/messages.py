"""OpenFlow 1.3 messages as bytes.

The framework takes well over 100 µs to build and serialise a flow-mod. Messages that are sent
for every request are therefore serialised once, as a `Template`, and then only patched.
"""

import struct
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

from controller.framework import PROTOCOL, ofp, parser

_XID_OFFSET = 4


def serialise(message: Any, xid: int = 0) -> bytes:
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


class Template:
    """A message with holes. `build` takes an integer for each of the `struct` codes."""

    def __init__(self, build: Callable[..., Any], codes: str) -> None:
        blank = serialise(build(*[0] * len(codes)))
        holes = {_XID_OFFSET: ("I", 0)}  # by offset: the code, and which of `fill`'s arguments
        for index, code in enumerate(codes):
            field = struct.Struct("!" + code)
            mark = bytes(range(1, field.size + 1))
            values = [0] * len(codes)
            values[index] = int.from_bytes(mark)
            marked = serialise(build(*values))
            if len(marked) != len(blank):
                raise ValueError(f"value {index} changes the length of the message")
            for offset in range(len(marked)):
                if marked.startswith(mark, offset) and not blank[offset + field.size - 1]:
                    holes[offset] = code, index + 1
        # One `struct` packs it all: the fixed pieces, and between them the arguments.
        pieces: list[bytes] = []
        layout, order, done = "!", [], 0
        for offset, (code, argument) in sorted(holes.items()):
            layout += f"{offset - done}s{code}"
            order += [len(codes) + 1 + len(pieces), argument]
            pieces.append(blank[done:offset])
            done = offset + struct.calcsize("!" + code)
        self._pack = struct.Struct(f"{layout}{len(blank) - done}s").pack
        self._pieces = (*pieces, blank[done:])
        self._arrange = itemgetter(*order, -1)

    def fill(self, *xid_and_values: int) -> bytes:
        return self._pack(*self._arrange(xid_and_values + self._pieces))


def add_rule(cookie: int, match: dict[str, Any], instructions: list[Any], **fields: int) -> Any:
    """A flow-mod. Adding a rule with the match and priority of another replaces it in one step."""
    return parser.OFPFlowMod(
        PROTOCOL, cookie, match=parser.OFPMatch(**match), instructions=instructions, **fields
    )


def apply(*actions: Any) -> Any:
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, list(actions))


def _delete_rules(cookie: int) -> Any:
    return parser.OFPFlowMod(
        PROTOCOL,
        cookie,
        cookie_mask=2**64 - 1,
        table_id=ofp.OFPTT_ALL,
        command=ofp.OFPFC_DELETE,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
    )


def _set_meter(command: int, meter: int, rate_kbps: int, burst_kbit: int) -> Any:
    band = parser.OFPMeterBandDrop(rate_kbps, burst_kbit)
    flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
    return parser.OFPMeterMod(PROTOCOL, command, flags, meter, [band])


BARRIER = Template(lambda: parser.OFPBarrierRequest(PROTOCOL), "")
DELETE_RULES = Template(_delete_rules, "Q")
ADD_METER = Template(partial(_set_meter, ofp.OFPMC_ADD), "III")
MODIFY_METER = Template(partial(_set_meter, ofp.OFPMC_MODIFY), "III")
# Deleting a meter deletes the rules that use it (OpenFlow 1.3, "Meter Modification Messages").
DELETE_METER = Template(lambda meter: parser.OFPMeterMod(PROTOCOL, ofp.OFPMC_DELETE, 0, meter), "I")
PORT_STATS = serialise(parser.OFPPortStatsRequest(PROTOCOL, 0, ofp.OFPP_ANY))
LIST_RULES = serialise(parser.OFPFlowStatsRequest(PROTOCOL))
LIST_METERS = serialise(parser.OFPMeterConfigStatsRequest(PROTOCOL, 0, ofp.OFPM_ALL))


def packet_out(port: int, frame: bytes) -> bytes:
    actions = [parser.OFPActionOutput(port)]
    return serialise(
        parser.OFPPacketOut(PROTOCOL, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame)
    )
