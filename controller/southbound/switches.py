"""The connections to the switches: writes that never block, barriers, and errors."""

import contextlib
import logging
import socket
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from eventlet.greenio import GreenSocket

from controller.clock import SlotClock
from controller.framework import ofp, parser
from controller.southbound import messages

log = logging.getLogger(__name__)

SILENT_S = 3.0  # A switch that owes a barrier for this long is cut off, and may reconnect.
FIRST_BARRIER_XID = 0x8000_0000  # above every record's


class Receipt(NamedTuple):
    """The end of a write. If it is `confirmed`, every message not in `refused` took effect."""

    confirmed: bool
    refused: set[int]  # transaction ids


Then = Callable[[Receipt], None]


class Switch:
    """One connection. A switch that reconnects gets a new one."""

    def __init__(self, datapath: Any, clock: SlotClock) -> None:
        self.datapath = datapath
        self.dpid: int = datapath.id
        self._clock = clock
        self._owed: deque[tuple[int, float, Then]] = deque()
        self._refused: set[int] = set()
        self._barriers = 0
        # The non-blocking socket inside the green one, unless there is TLS in between.
        self._plain = datapath.socket.fd if isinstance(datapath.socket, GreenSocket) else None
        datapath.socket.settimeout(
            None
        )  # Barriers find a silent switch, without a timer for each read.
        self.connected = True
        self.ready = False  # its tables have been reconciled
        self.round_trip_s = SILENT_S  # the quickest that a barrier has come back
        self.cookies: set[int] = set()  # as listed when it connected
        self.meters: set[int] = set()

    def write(self, data: bytes | bytearray, then: Then | None = None) -> None:
        """Send in one piece. With `then`, add a barrier and call it exactly once."""
        if then:
            self._barriers += 1
            xid = FIRST_BARRIER_XID | self._barriers & 0x7FFF_FFFF
            data = data + messages.BARRIER.fill(xid)
            self._owed.append((xid, self._clock.now(), then))
        queue = self.datapath.send_q
        # `send` would block on a full queue, and stall every other aircraft with it.
        stuck = not self.connected or queue is None or queue.full()
        if stuck or ((rest := self._send_at_once(data)) and not self.datapath.send(rest)):
            self.hang_up()

    def _send_at_once(self, data: bytes | bytearray) -> bytes | bytearray:
        """Spare the sending thread its wake-up, if it is idle. Returns what is left for it."""
        queue = self.datapath.send_q
        if self._plain and queue.empty() and getattr(queue, "getters", None):
            with contextlib.suppress(OSError):
                return data[self._plain.send(data) :]
        return data

    def on_barrier(self, xid: int) -> None:
        if self._owed and self._owed[0][0] == xid:
            _, sent_s, then = self._owed.popleft()
            self.round_trip_s = min(self.round_trip_s, self._clock.now() - sent_s)
            refused, self._refused = self._refused, set()
            then(Receipt(True, refused))

    def on_error(self, error: Any) -> None:
        log.warning("switch %016x: OpenFlow error %s/%s", self.dpid, error.type, error.code)
        if self._owed:
            self._refused.add(error.xid)

    def silent(self, now_s: float) -> bool:
        return bool(self._owed) and now_s - self._owed[0][1] > SILENT_S

    def hang_up(self) -> None:
        self.connected = self.ready = False
        _shut(self.datapath)
        while self._owed:
            self._owed.popleft()[2](Receipt(False, set()))


def _shut(datapath: Any) -> None:
    with contextlib.suppress(OSError):
        datapath.socket.shutdown(socket.SHUT_RDWR)


def is_up(port: Any) -> bool:
    return not (port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN)


class Listener(Protocol):
    def on_connect(self, switch: Switch) -> None: ...
    def on_port(self, switch: Switch, port: int, up: bool) -> None: ...
    def on_counters(self, switch: Switch, ports: list[Any]) -> None: ...
    def on_frame(self, switch: Switch, frame: bytes) -> None: ...


class Switches:
    """Every connected switch that the scenario knows. Others get no rules."""

    def __init__(self, expected: set[int], clock: SlotClock, listener: Listener) -> None:
        self.expected = expected
        self._clock = clock
        self._listener = listener
        self._by_dpid: dict[int, Switch] = {}

    def connected(self, dpid: int) -> Switch | None:
        switch = self._by_dpid.get(dpid)
        return switch if switch and switch.connected else None

    def ready(self, dpid: int) -> Switch | None:
        switch = self._by_dpid.get(dpid)
        return switch if switch and switch.ready else None

    def ready_ids(self) -> list[int]:
        return [dpid for dpid, switch in self._by_dpid.items() if switch.ready]

    def connect(self, datapath: Any) -> None:
        if datapath.id not in self.expected:
            log.warning("switch %016x is not in the scenario, and gets no rules", datapath.id)
            return
        if earlier := self._by_dpid.get(datapath.id):
            earlier.hang_up()
        switch = self._by_dpid[datapath.id] = Switch(datapath, self._clock)
        self._listener.on_connect(switch)

    def _of(self, datapath: Any) -> Switch | None:
        switch = self._by_dpid.get(datapath.id)
        return switch if switch and switch.datapath is datapath else None

    def disconnect(self, datapath: Any) -> None:
        if switch := self._of(datapath):
            log.warning("switch %016x has disconnected", switch.dpid)
            del self._by_dpid[switch.dpid]
            switch.hang_up()

    def receive(self, message: Any) -> None:
        if not (switch := self._of(message.datapath)):
            return
        match message:
            case parser.OFPBarrierReply():
                switch.on_barrier(message.xid)
            case parser.OFPPacketIn():
                self._listener.on_frame(switch, bytes(message.data))
            case parser.OFPPortStatsReply():
                self._listener.on_counters(switch, message.body)
            case parser.OFPPortStatus():
                up = message.reason != ofp.OFPPR_DELETE and is_up(message.desc)
                self._listener.on_port(switch, message.desc.port_no, up)
            case parser.OFPErrorMsg():
                switch.on_error(message)
            case parser.OFPFlowStatsReply() if not switch.ready:
                switch.cookies.update(rule.cookie for rule in message.body)
            case parser.OFPMeterConfigStatsReply() if not switch.ready:
                switch.meters.update(meter.meter_id for meter in message.body)

    def cut_off_silent(self) -> None:
        now_s = self._clock.now()
        for switch in self._by_dpid.values():
            if switch.silent(now_s):
                log.warning("switch %016x does not answer, and is cut off", switch.dpid)
                switch.hang_up()
