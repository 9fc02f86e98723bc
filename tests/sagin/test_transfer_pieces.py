"""Spans, datagrams and the receiver, without a controller."""

import hashlib
import random
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sagin.transfer import receiver as receiving
from sagin.transfer import wire
from sagin.transfer.receiver import Receiver, safe_name
from sagin.transfer.sender import cut
from sagin.transfer.spans import Spans
from sagin.transfer.wire import Header, Malformed, Piece, Progress, Report

SPAN = st.tuples(st.integers(0, 40), st.integers(0, 40))


def offsets(spans):
    return [offset for span in spans for offset in range(*span)]


@given(st.lists(SPAN), SPAN)
def test_spans_behave_as_a_set_of_offsets(added, within):
    spans, expected = Spans(added), set(offsets(added))
    assert offsets(spans) == sorted(expected)
    assert len(spans) == sum(offset - 1 not in expected for offset in expected)
    assert offsets(spans.holes(within)) == [at for at in range(*within) if at not in expected]
    assert all(start < end for start, end in spans.holes(within))
    assert spans.prefix_bytes == min(set(range(42)) - expected)


@given(st.integers(1, 9000), st.integers(wire.HEADER_BYTES + 1, 9000))
def test_a_part_fits_its_budget_with_its_headers(size_bytes, budget_bytes):
    holes = [(0, size_bytes), (10_000, 10_050)]
    pieces = cut(holes, budget_bytes)
    sizes = [wire.HEADER_BYTES + end - start for start, end in pieces]
    assert sum(sizes) <= budget_bytes
    assert max(sizes) <= wire.DATAGRAM_BYTES
    assert offsets(pieces) == offsets(holes)[: len(offsets(pieces))]


@given(st.sampled_from([b"", b"SGF\1", b"SGR\1"]), st.binary(max_size=80))
def test_any_datagram_is_read_or_called_malformed(head, tail):
    for kind in (Piece, Report):
        try:
            message = kind.decode(head + tail)
        except Malformed:
            continue
        assert kind.decode(message.encode()) == message


def test_a_newer_format_is_named():
    with pytest.raises(Malformed, match="format 2"):
        Piece.decode(b"SGF\2" + bytes(40))


@pytest.mark.parametrize(
    ("sent", "name"),
    [
        ("flight log é.csv".encode(), "flight log é.csv"),
        (b"../../etc/passwd", "passwd"),
        (b"C:\\Users\\x\\a.txt", "a.txt"),
        (b".bashrc", "bashrc"),
        (b"-rf", "rf"),
        (b"..", "unnamed"),
        (b"a\0\x1b[2J$(x)\xff", "a___2J__x__"),
        ("é".encode() * 127, "é" * 120),
    ],
)
def test_a_name_stays_a_plain_name(sent, name):
    assert safe_name(sent) == name


class Ground:
    """A receiver, and a socket that sends to it."""

    def __init__(self, sock, peer, folder):
        self.receiver = Receiver(sock, folder, max_bytes=100_000)
        self.peer, self._address = peer, sock.getsockname()

    def pieces(self, content, transfer=1):
        whole = content + hashlib.sha256(content).digest() + b"a.txt"
        header = Header(transfer, len(content), 5, self.peer.getsockname()[1])
        return [Piece(header, at, whole[at : at + 100]) for at in range(0, len(whole), 100)]

    def deliver(self, pieces):
        ended = []
        for piece in pieces:
            self.peer.sendto(piece.encode(), self._address)
            ended += self.receiver.poll()
        return ended


@pytest.fixture
def ground(tmp_path):
    with (
        socket.socket(type=socket.SOCK_DGRAM) as sock,
        socket.socket(type=socket.SOCK_DGRAM) as peer,
    ):
        sock.bind(("127.0.0.1", 0))
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(30)
        yield Ground(sock, peer, tmp_path)


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_pieces_may_come_in_any_order_and_twice(ground, tmp_path):
    rng = random.Random(1)
    content = rng.randbytes(5000)
    pieces = ground.pieces(content) * 2
    rng.shuffle(pieces)
    (received,) = ground.deliver(pieces)
    assert received.sha256 == hashlib.sha256(content).hexdigest()
    assert files(tmp_path) == {"a.txt": content}


def test_nothing_is_overwritten(ground, tmp_path):
    (tmp_path / "a.txt").write_bytes(b"old")
    ground.deliver(ground.pieces(b"new") + ground.pieces(b"", transfer=2))
    assert files(tmp_path) == {"a.txt": b"old", "a.1.txt": b"new", "a.2.txt": b""}


def test_a_damaged_file_is_reported_and_not_kept(ground, tmp_path):
    first, *rest = ground.pieces(bytes(500))
    (received,) = ground.deliver([first._replace(data=b"x" * 100), *rest])
    assert "checksum" in received.error
    assert files(tmp_path) == {}


def test_the_sender_hears_that_its_file_is_too_large(ground):
    ground.deliver(ground.pieces(bytes(100_001))[:1])
    report = Report.decode(ground.peer.recv(2000))
    assert (report.progress, report.text) == (
        Progress.FAILED,
        "the receiver takes files of up to 100000 bytes",
    )


def test_an_abandoned_transfer_is_reported_and_removed(ground, tmp_path, monkeypatch):
    assert not ground.deliver(ground.pieces(bytes(500))[:2])
    monkeypatch.setattr(receiving, "ABANDON_S", 0.0)
    assert [each.error for each in ground.receiver.poll()] == ["the sender fell silent"]
    assert files(tmp_path) == {}
