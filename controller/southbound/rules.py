"""The rules of the pipeline, as OpenFlow bytes. No I/O and no state but a cache of templates.

An aircraft's switch classifies: it meters a flow and labels it with its service path, or sends
it to the VNF. An anchor's switch only forwards. The ground switch takes the labels off and leads
each packet through its chain. Whatever no rule matches is dropped.
"""

import socket
from enum import IntEnum
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

from controller.framework import ofp, parser
from controller.records import Flow, Record
from controller.southbound.messages import Template, add_rule, apply, serialise
from mrsar.network import Network
from topologies import wiring
from topologies.wiring import Role
from vnf_temp.frames import ticket_mac

IPV4, MPLS = 0x0800, 0x8847
PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17}
PRIORITY_UNADMITTED, PRIORITY_FIXED, PRIORITY_FLOW = 1, 100, 200
CHAIN_TABLE = 1
REPLY_QUEUE = 2
FIRST_METER = 1024  # Lower numbers are left to other apps.


class Kind(IntEnum):
    """A cookie's top byte. Rules with any other belong to other apps, and are left alone."""

    FIXED = 0x5A  # the rest is the scenario's fingerprint
    FLOW = 0x5B  # from the host; the rest is the record's key
    RELEASE = 0x5C  # from the VNF
    STREAM_REPLY = 0x5D
    REPLY = 0x5E  # the rest is the aircraft


def cookie(kind: Kind, value: int) -> int:
    return kind << 56 | value


def xid_of(record: Record) -> int:
    """The transaction id of a record's messages, by which a switch's error is traced to it."""
    return record.key % 0x7FFF_FFFF + 1


def _set(**field: Any) -> Any:
    return parser.OFPActionSetField(**field)


def _output(port: int) -> Any:
    return parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)


def _label(label: int, queue: int) -> list[Any]:
    return [parser.OFPActionPushMpls(MPLS), _set(mpls_label=label), _set(mpls_tc=queue)]


def _mac(prefix: bytes, low: int) -> str:
    return (prefix + low.to_bytes(4)).hex(":")


def _match(protocol: str, src_ip: Any, dst_ip: Any, src_port: Any, dst_port: Any) -> dict[str, Any]:
    match = {"eth_type": IPV4, "ip_proto": PROTOCOLS[protocol]}
    match |= {"ipv4_src": src_ip, "ipv4_dst": dst_ip}
    ports = {f"{protocol}_src": src_port, f"{protocol}_dst": dst_port}
    return match | {name: port for name, port in ports.items() if port is not None}


def _chain_labels(service: int, queue: int) -> list[Any]:
    return _label(wiring.INDEX_LABEL, queue) + _label(wiring.path_label(service), queue)


class Shape(NamedTuple):
    """What flow rules must have in common to share a template."""

    protocol: str
    any_src_port: bool
    any_dst_port: bool
    ticket_prefix: bytes | None  # the start of the ticket's MAC address, for a flow to the VNF
    service: int
    queue: int


def flow_rule(
    shape: Shape, number: int, timeout_s: int, meter: int, target: int, *ends: int
) -> Any:
    """`target` is the port to leave by, or the end of the ticket's MAC address."""
    src_ip, dst_ip = (socket.inet_ntoa(address.to_bytes(4)) for address in ends[:2])
    src_port = None if shape.any_src_port else ends[2]
    dst_port = None if shape.any_dst_port else ends[3]
    match = _match(shape.protocol, src_ip, dst_ip, src_port, dst_port)
    if shape.ticket_prefix is None:
        actions = [*_chain_labels(shape.service, shape.queue), _output(target)]
    else:
        actions = [_set(eth_dst=_mac(shape.ticket_prefix, target)), _output(wiring.VNF_PORT)]
    return add_rule(
        number,
        match | {"in_port": wiring.HOST_PORT},
        [parser.OFPInstructionMeter(meter), apply(*actions)],
        priority=PRIORITY_FLOW,
        hard_timeout=timeout_s,
    )


@cache
def flow_template(*shape: Any) -> Template:
    return Template(partial(flow_rule, Shape(*shape)), "QHIIIIHH")


@cache
def _release_template(prefix: bytes, service: int, queue: int) -> Template:
    def build(number: int, timeout_s: int, ticket: int, port: int) -> Any:
        match = {"in_port": wiring.VNF_PORT, "eth_type": IPV4, "eth_dst": _mac(prefix, ticket)}
        actions = [_set(eth_dst=wiring.SERVER_MAC), *_chain_labels(service, queue), _output(port)]
        return add_rule(
            number, match, [apply(*actions)], priority=PRIORITY_FLOW, hard_timeout=timeout_s
        )

    return Template(build, "QHII")


@lru_cache(maxsize=4096)
def _address(text: str) -> int:
    return int.from_bytes(socket.inet_aton(text))


def _flow_of(record: Record) -> Flow:
    if record.ask.flow is None:
        raise ValueError(f"{record.id} has no flow")
    return record.ask.flow


class Rules:
    def __init__(self, network: Network, fingerprint: int) -> None:
        self._network = network
        self._queues = [service.queue for service in network.services]
        self.fixed_cookie = cookie(Kind.FIXED, fingerprint)

    def flow(self, record: Record, resource: int, timeout_s: int) -> bytes:
        """From the host to the resource's port, or to the VNF if the record is kept there."""
        protocol, src_ip, dst_ip, src_port, dst_port = _flow_of(record)
        any_src, any_dst, service = src_port is None, dst_port is None, record.service
        shape: tuple[Any, ...]
        if record.in_vnf:
            mac = ticket_mac(record.key)
            shape, target = (protocol, any_src, any_dst, mac[:2], 0, 0), int.from_bytes(mac[2:])
        else:
            shape = (protocol, any_src, any_dst, None, service, self._queues[service])
            target = wiring.link_port(resource)
        return flow_template(*shape).fill(
            xid_of(record),
            *(cookie(Kind.FLOW, record.key), timeout_s, record.meter, target),
            _address(src_ip),
            _address(dst_ip),
            *(src_port or 0, dst_port or 0),
        )

    def release(self, record: Record, resource: int, timeout_s: int) -> bytes:
        """From the VNF to the resource's port. Later frames still pass the VNF, to keep order."""
        mac = ticket_mac(record.key)
        return _release_template(mac[:2], record.service, self._queues[record.service]).fill(
            xid_of(record),
            *(cookie(Kind.RELEASE, record.key), timeout_s),
            *(int.from_bytes(mac[2:]), wiring.link_port(resource)),
        )

    def _downlink(self, resource: int, queue: int) -> list[Any]:
        anchor = int(self._network.resource_anchor[resource])
        bearer = int(self._network.resource_bearer[resource])
        # The label tells the anchor which of its ports to use.
        label = _label(wiring.bearer_port(bearer), queue)
        return [apply(*label, _output(wiring.anchor_port(anchor)))]

    def reply(self, aircraft: int, resource: int) -> bytes:
        """On the ground switch: everything from the server to an aircraft's host."""
        match = {"in_port": wiring.SERVER_PORT, "eth_dst": wiring.host_mac(aircraft)}
        return serialise(
            add_rule(
                cookie(Kind.REPLY, aircraft),
                match | {"eth_type": IPV4},
                self._downlink(resource, REPLY_QUEUE),
                priority=PRIORITY_FIXED,
            )
        )

    def stream_reply(self, record: Record, resource: int) -> bytes:
        """On the ground switch: a stream's replies come back over the stream's own bearer."""
        protocol, src_ip, dst_ip, src_port, dst_port = _flow_of(record)
        match = _match(protocol, dst_ip, src_ip, dst_port, src_port)
        match |= {"in_port": wiring.SERVER_PORT, "eth_dst": wiring.host_mac(record.aircraft)}
        actions = self._downlink(resource, self._queues[record.service])
        number = cookie(Kind.STREAM_REPLY, record.key)
        return serialise(add_rule(number, match, actions, priority=PRIORITY_FLOW), xid_of(record))

    def fixed(self, role: int, index: int) -> bytes:
        """The rules that a switch holds whatever is admitted."""
        if role == Role.AIRCRAFT:
            match = {"eth_type": MPLS, "eth_dst": wiring.host_mac(index)}
            rules = [self._fix(match, parser.OFPActionPopMpls(IPV4), _output(wiring.HOST_PORT))]
            rules += map(self._drop_unadmitted, PROTOCOLS)
        elif role == Role.ANCHOR:
            rules = self._anchor(index)
        else:
            rules = [rule for at in range(len(self._queues)) for rule in self._chain(at)]
        return b"".join(rules) + serialise(add_rule(self.fixed_cookie, {}, [], priority=0))

    def _fix(
        self, match: dict[str, Any], *actions: Any, table: int = 0, priority: int = PRIORITY_FIXED
    ) -> bytes:
        instructions = [apply(*actions)]
        return serialise(
            add_rule(self.fixed_cookie, match, instructions, priority=priority, table_id=table)
        )

    def _drop_unadmitted(self, protocol: str) -> bytes:
        """Setting a flow's fields before the drop makes Open vSwitch cache it for that flow alone.

        A barrier does not wait for that cache. A wider drop in it would swallow the first packets
        of the next flow to be admitted.
        """
        match = {"in_port": wiring.HOST_PORT, "eth_type": IPV4, "ip_proto": PROTOCOLS[protocol]}
        fields: dict[str, Any] = {"ipv4_src": "0.0.0.0", "ipv4_dst": "0.0.0.0"}
        if protocol != "icmp":
            fields |= {f"{protocol}_src": 0, f"{protocol}_dst": 0}
        actions = [_set(**{name: value}) for name, value in fields.items()]
        return self._fix(match, *actions, priority=PRIORITY_UNADMITTED)

    def _anchor(self, anchor: int) -> list[bytes]:
        rules = [self._fix({"eth_type": wiring.PROBE_ETHERTYPE}, _output(ofp.OFPP_CONTROLLER))]
        for bearer in self._network.resource_bearer[self._network.resource_anchor == anchor]:
            port = wiring.bearer_port(int(bearer))
            up = {"in_port": port, "eth_type": MPLS}
            down = {"in_port": wiring.BACKHAUL_PORT, "eth_type": MPLS, "mpls_label": port}
            rules += [self._fix(up, _output(wiring.BACKHAUL_PORT)), self._fix(down, _output(port))]
        return rules

    def _chain(self, service: int) -> list[bytes]:
        """The ground switch is a proxy for functions that do not read MPLS (RFC 8595).

        While a packet is inside a function, its destination MAC carries the path and the index.
        """
        path = wiring.path_label(service)
        names = wiring.function_names(self._network)
        read_path = [
            apply(parser.OFPActionPopMpls(MPLS)),
            parser.OFPInstructionWriteMetadata(path, 2**64 - 1),
            parser.OFPInstructionGotoTable(CHAIN_TABLE),
        ]
        match: dict[str, Any] = {"eth_type": MPLS, "mpls_label": path}
        rules = [serialise(add_rule(self.fixed_cookie, match, read_path, priority=PRIORITY_FIXED))]
        match = {"metadata": path, "eth_type": MPLS, "mpls_label": wiring.INDEX_LABEL}
        table, unlabel = CHAIN_TABLE, [parser.OFPActionPopMpls(IPV4)]
        for done, name in enumerate(self._network.services[service].chain):
            into, out_of = wiring.function_ports(names.index(name))
            mac = _mac(b"\x0a\x5f", path << 8 | 255 - done)
            rules.append(self._fix(match, *unlabel, _set(eth_dst=mac), _output(into), table=table))
            match, table, unlabel = {"in_port": out_of, "eth_dst": mac}, 0, []
        to_server = [_set(eth_dst=wiring.SERVER_MAC), _output(wiring.SERVER_PORT)]
        return [*rules, self._fix(match, *unlabel, *to_server, table=table)]
