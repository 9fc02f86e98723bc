"""What a record holds on the switches: a meter and its rules, from admission until it is over."""

import heapq
import math
from collections import defaultdict

from controller.clock import SlotClock
from controller.ledger import Ledger
from controller.records import Record
from controller.southbound import messages
from controller.southbound.meters import METERS, Meters
from controller.southbound.rules import FIRST_METER, Kind, Rules, cookie, xid_of
from controller.southbound.switches import Switch
from mrsar.lifecycle import State
from mrsar.problem import NO_RESOURCE
from mrsar.settings import EngineSettings
from topologies import wiring
from topologies.wiring import Role

LINGER_S = 1.0  # how long a served request's rule outlives its deadline
BACKSTOP_S = 3.0  # after this much more, the switch removes the rule without being told
SLACK = 1.1  # a meter passes this much of what was asked for
SLACK_BYTES = {"udp": 128, "icmp": 128, "tcp": 2000}  # TCP also opens and closes
STREAM_BURST_S = 0.5
GROUND = wiring.datapath_id(Role.GROUND)

_MOST = 2**32 - 1
_FIRST_AIRCRAFT = wiring.datapath_id(Role.AIRCRAFT)
_OURS = set(Kind)
_CONFIRMED = (State.SERVED, State.DROPPED)  # After any other end, the switch may lack the meter.


def dpid_of(record: Record) -> int:
    return _FIRST_AIRCRAFT + record.aircraft


class Leases:
    """Turns records into OpenFlow bytes. It sends nothing; removals wait in `removals`."""

    def __init__(
        self, ledger: Ledger, rules: Rules, settings: EngineSettings, clock: SlotClock
    ) -> None:
        self._ledger = ledger
        self._rules = rules
        self._settings = settings
        self._clock = clock
        self._meters = Meters()
        self._expiries: list[tuple[float, int, Record]] = []
        self.removals: defaultdict[int, bytearray] = defaultdict(bytearray)  # for each switch
        self.count = 0

    def adopt(self, record: Record) -> None:
        self._meters.hold(record.aircraft, record.meter)
        self.count += 1

    def open(self, record: Record, resource: int) -> bytes:
        """The messages that let a record's flow out, or move it to another resource."""
        data = b""
        if not record.meter:
            spare = self._meters.reuse(record.aircraft, self._clock.now())
            record.meter = spare or self._meters.unused(record.aircraft, record.key)
            self.adopt(record)
            data = self._meter(record, messages.MODIFY_METER if spare else messages.ADD_METER)
        return data + self._rules.flow(record, resource, self._timeout_s(record))

    def release(self, record: Record, resource: int) -> bytes:
        return self._rules.release(record, resource, self._timeout_s(record))

    def _timeout_s(self, record: Record) -> int:
        if record.is_stream:
            return 0  # A stream outlives a controller that crashes.
        left_s = record.due_s + LINGER_S + BACKSTOP_S - self._clock.now()
        return min(max(1, math.ceil(left_s)), 0xFFFF)

    def _meter(self, record: Record, message: messages.Template) -> bytes:
        """A request gets one bucketful and a trickle; a stream gets its rate."""
        ask, wire_bytes = record.ask, self._settings.wire_bytes
        if record.is_stream:
            second_bytes = SLACK * wire_bytes(math.ceil(ask.rate_bps / 8))
            rate_kbps, burst_bytes = second_bytes / 125, STREAM_BURST_S * second_bytes + 3000
        else:
            slack_bytes = SLACK_BYTES[ask.flow.protocol] if ask.flow else 0
            rate_kbps, burst_bytes = 1, SLACK * wire_bytes(ask.size_bytes) + slack_bytes
        rate, burst = min(math.ceil(rate_kbps), _MOST), min(math.ceil(burst_bytes / 125), _MOST)
        return message.fill(xid_of(record), record.meter, rate, burst)

    def close(self, record: Record) -> None:
        if not record.meter:
            return
        aircraft, now_s = record.aircraft, self._clock.now()
        if record.verdict.state in _CONFIRMED and self._meters.keep(aircraft, record.meter, now_s):
            self.removals[dpid_of(record)] += _delete(cookie(Kind.FLOW, record.key))
        else:
            self._delete_meter(aircraft, record.meter)
        if record.in_vnf:
            self.unrelease(record)
        if record.is_stream:
            self.remove_reply(record)
        record.meter = 0
        self.count -= 1

    def _delete_meter(self, aircraft: int, meter: int) -> None:
        self.removals[_FIRST_AIRCRAFT + aircraft] += messages.DELETE_METER.fill(0, meter)
        self._meters.forget(aircraft, meter)

    def shed_spare_meters(self) -> None:
        for aircraft, meter in self._meters.unwanted(self._clock.now()):
            self._delete_meter(aircraft, meter)

    def unrelease(self, record: Record) -> None:
        self.removals[dpid_of(record)] += _delete(cookie(Kind.RELEASE, record.key))

    def remove_reply(self, stream: Record) -> None:
        self.removals[GROUND] += _delete(cookie(Kind.STREAM_REPLY, stream.key))

    def expire_later(self, record: Record) -> None:
        heapq.heappush(self._expiries, (record.due_s + LINGER_S, record.key, record))

    def expired(self) -> list[Record]:
        now_s, records = self._clock.now(), []
        while self._expiries and self._expiries[0][0] <= now_s:
            records.append(heapq.heappop(self._expiries)[2])
        return records

    def reconcile(self, switch: Switch) -> bytes:
        """Bring a switch that has just connected into line, leaving live flows untouched."""
        role, index = wiring.switch_of(switch.dpid)
        wanted: dict[int, bytes] = {}
        meters: dict[int, Record] = {}
        if role == Role.AIRCRAFT:
            self._meters.forget_spare(index)
            meters = {each.meter: each for each in self._ledger.live_flows(index) if each.meter}
            for record in meters.values():
                wanted |= self._aircraft_rules(record)
        elif role == Role.GROUND:
            for stream in self._ledger.streams.values():
                if stream.meter and (resource := stream.verdict.resource) != NO_RESOURCE:
                    number = cookie(Kind.STREAM_REPLY, stream.key)
                    wanted[number] = self._rules.stream_reply(stream, resource)
        data = bytearray()
        for number in switch.cookies - wanted.keys() - {self._rules.fixed_cookie}:
            kind = number >> 56
            live_reply = kind == Kind.REPLY and self._rules.fixed_cookie in switch.cookies
            if kind in _OURS and not live_reply:
                data += _delete(number)
        for meter in switch.meters - meters.keys():
            if FIRST_METER <= meter < FIRST_METER + METERS:
                data += messages.DELETE_METER.fill(0, meter)
        for meter in meters.keys() - switch.meters:
            data += self._meter(meters[meter], messages.ADD_METER)
        # Adding a rule again replaces it in one step, so no packet misses it.
        return bytes(data) + b"".join(wanted.values()) + self._rules.fixed(role, index)

    def _aircraft_rules(self, record: Record) -> dict[int, bytes]:
        resource, timeout_s = record.verdict.resource, self._timeout_s(record)
        rules = {}
        if record.in_vnf or resource != NO_RESOURCE:
            rules[cookie(Kind.FLOW, record.key)] = self._rules.flow(record, resource, timeout_s)
        if record.in_vnf and resource != NO_RESOURCE:
            rules[cookie(Kind.RELEASE, record.key)] = self.release(record, resource)
        return rules


def _delete(number: int) -> bytes:
    return messages.DELETE_RULES.fill(0, number)
