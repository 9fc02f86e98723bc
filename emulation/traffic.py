"""Plays the scenario's requests: asks over REST, sends from the hosts, and counts at the server."""

import contextlib
import http.client
import json
import random
import socket
import threading
import time
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any
from urllib.parse import quote

from emulation import system
from emulation.network import MANAGEMENT_IP
from emulation.testbed import API_PORT, Testbed
from emulation.topology import host_name
from mrsar.errors import SaginError
from topologies import wiring

DATA_PORT = 9000
FIRST_PORT, PORTS = 10_000, 20_000
UNREACHABLE_S = 60.0


@dataclass(eq=False)
class Transfer:
    """One request, as its sender and the receiver saw it."""

    aircraft: int
    service: str
    size_bytes: int
    deadline_s: float
    number: int = 0
    asked_s: float = 0.0
    verdict: dict[str, Any] = field(default_factory=dict)  # the first
    sent_s: float = 0.0
    received: list[bytes] = field(default_factory=list)
    last_byte_s: float = 0.0

    @property
    def id(self) -> str:
        return f"t{self.number}"

    @property
    def port(self) -> int:
        return FIRST_PORT + self.number % PORTS

    def payload(self) -> bytes:
        return random.Random(self.number).randbytes(self.size_bytes)

    @property
    def intact(self) -> bool:
        """Every byte came, once and in order."""
        return b"".join(self.received) == self.payload()

    @property
    def in_time(self) -> bool:
        return self.intact and self.last_byte_s - self.asked_s <= self.deadline_s


class Traffic(contextlib.ExitStack):
    """`send` starts a request at once. Its bytes are sent whatever the verdict, to catch leaks."""

    def __init__(self, testbed: Testbed) -> None:
        super().__init__()
        self._testbed = testbed
        self._network = testbed.world.network
        self._idle: list[SimpleQueue[http.client.HTTPConnection]] = [
            SimpleQueue() for _ in self._network.aircraft
        ]
        self._by_source: dict[tuple[str, int], Transfer] = {}
        self._senders: list[threading.Thread] = []
        self._errors: list[Exception] = []
        self._closed = threading.Event()
        self.transfers: list[Transfer] = []
        self.stray_packets = 0
        receiver = self.enter_context(testbed.socket("server"))
        system.deepen(receiver)
        receiver.bind(("", DATA_PORT))
        receiver.settimeout(0.1)
        receiving = threading.Thread(target=self._receive, args=(receiver,), daemon=True)
        receiving.start()
        self.callback(receiving.join)
        self.callback(self._closed.set)

    def _receive(self, receiver: socket.socket) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(TimeoutError):
                datagram, source = receiver.recvfrom(65_535)
                if transfer := self._by_source.get(source):
                    transfer.last_byte_s = time.monotonic()
                    transfer.received.append(datagram)
                else:
                    self.stray_packets += 1

    def send(self, transfer: Transfer) -> Transfer:
        self._testbed.requests_sent += 1
        transfer.number, transfer.asked_s = self._testbed.requests_sent, time.monotonic()
        self.transfers.append(transfer)
        self._by_source[wiring.host_ip(transfer.aircraft), transfer.port] = transfer
        self._senders = [sender for sender in self._senders if sender.is_alive()]
        self._senders.append(threading.Thread(target=self._run, args=(transfer,), daemon=True))
        self._senders[-1].start()
        return transfer

    def _run(self, transfer: Transfer) -> None:
        try:
            with self._testbed.socket(host_name(transfer.aircraft)) as sender:
                sender.bind(("", transfer.port))
                payload, step = transfer.payload(), self._testbed.world.scenario.engine.packet_bytes
                transfer.verdict = self._ask(transfer)
                transfer.sent_s = time.monotonic()
                for offset in range(0, len(payload), step):
                    sender.sendto(payload[offset : offset + step], (wiring.SERVER_IP, DATA_PORT))
        except Exception as error:
            self._errors.append(error)

    def _ask(self, transfer: Transfer) -> dict[str, Any]:
        """Over the management link. Asking again with the same id is the same request."""
        body = {
            "id": transfer.id,
            "aircraft": self._network.aircraft[transfer.aircraft],
            "service": transfer.service,
            "size_bytes": transfer.size_bytes,
            "deadline_s": transfer.deadline_s,
            "flow": {"src_port": transfer.port, "dst_port": DATA_PORT},
        }
        while not self._closed.is_set() and time.monotonic() - transfer.asked_s < UNREACHABLE_S:
            with contextlib.suppress(OSError, http.client.HTTPException):
                connection = self._connection(transfer.aircraft)
                connection.request("POST", "/v1/requests?wait=true", json.dumps(body).encode())
                answer = connection.getresponse()
                verdict = json.loads(answer.read())
                self._idle[transfer.aircraft].put(connection)
                if answer.status == 200:
                    return dict(verdict)
                if answer.status not in (202, 429, 503):
                    raise SaginError(f"the controller refused a request: {verdict['detail']}")
            time.sleep(0.02)
        raise SaginError("the controller gives no verdicts")

    def _connection(self, aircraft: int) -> http.client.HTTPConnection:
        with contextlib.suppress(Empty):
            if (connection := self._idle[aircraft].get_nowait()).sock:
                return connection
        connection = http.client.HTTPConnection(MANAGEMENT_IP, API_PORT)
        connection.sock = self._testbed.socket(host_name(aircraft), socket.SOCK_STREAM)
        connection.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        connection.sock.settimeout(UNREACHABLE_S)
        connection.sock.connect((MANAGEMENT_IP, API_PORT))
        return connection

    def play_slot(self, slot: int, start_s: float) -> None:
        """Send each of a slot's requests at its own instant, which is before that slot begins."""
        new, network = self._testbed.world.arrivals(slot), self._network
        columns = (new.aircraft, new.service, new.size_bytes, new.deadline_s, new.age_s)
        slot_start_s = start_s + slot * network.slot_s
        for aircraft, service, size, deadline_s, age_s in zip(*map(list, columns), strict=True):
            time.sleep(max(0.0, slot_start_s - age_s - time.monotonic()))
            name = network.services[service].name
            self.send(Transfer(int(aircraft), name, int(size), float(deadline_s)))

    def finish(self) -> dict[Transfer, dict[str, Any]]:
        """Wait until each request has ended and its bytes have come or are overdue."""
        for sender in self._senders:
            sender.join()
        if self._errors:
            raise SaginError(f"a sender failed: {self._errors[0]}")
        outcomes = {transfer: self._outcome(transfer) for transfer in self.transfers}
        for transfer, outcome in outcomes.items():
            # A leak gets a second to show itself.
            served = outcome["state"] == "served"
            end_s = transfer.asked_s + transfer.deadline_s if served else transfer.sent_s + 1
            while time.monotonic() < end_s and not (served and transfer.intact):
                time.sleep(0.02)
        return outcomes

    def _outcome(self, transfer: Transfer) -> dict[str, Any]:
        verdict, end_s = transfer.verdict, time.monotonic() + transfer.deadline_s + UNREACHABLE_S
        while verdict["state"] in ("pending", "decided", "parked"):
            if time.monotonic() > end_s:
                raise SaginError(f"request {transfer.id} never ended")
            if verdict is not transfer.verdict:
                time.sleep(0.05)
            verdict = self._testbed.http.get(f"/v1/requests/{quote(transfer.id)}").json()
        return verdict
