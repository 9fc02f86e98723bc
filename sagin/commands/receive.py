"""`sagin receive`: store the files that `sagin send` sends."""

import argparse
import errno
import json
import os
import signal
import socket
import sys
from pathlib import Path

from mrsar.errors import InputError, SaginError
from sagin.transfer import wire
from sagin.transfer.receiver import Received, Receiver
from topologies.wiring import SERVER_IP


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--dir", type=Path, default=Path(), help="where files go (default: here)")
    add("--host", help=f"listen here (default: {SERVER_IP} on the ground server, else loopback)")
    add("--port", type=int, default=wire.PORT, help="default: %(default)s")
    add("--count", type=int, help="stop after this many transfers (default: at Ctrl-C)")
    add("--max-bytes", type=int, help="refuse larger files (default: the disk's free space)")
    add("--json", action="store_true", help="print one JSON document at the end")


def run(args: argparse.Namespace) -> int:
    _check(args)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):  # Stop between datagrams, not inside a write.
        signal.signal(number, lambda number, _: signals.append(number))
    ended: list[Received] = []

    def tell(transfers: list[Received]) -> None:
        ended.extend(transfers)
        for each in transfers:
            outcome = (
                f"{each.path}, SHA-256 {each.sha256}" if each.path else f"failed: {each.error}"
            )
            line = f"{each.size_bytes:,} bytes from {each.sender}: {outcome}"
            print(line, file=sys.stderr if args.json else sys.stdout, flush=True)

    with _listen(args.host, args.port) as sock:
        print("Listening on {}:{}".format(*sock.getsockname()), file=sys.stderr, flush=True)
        receiver = Receiver(sock, args.dir, args.max_bytes)
        try:
            while not signals and not (args.count and len(ended) >= args.count and receiver.idle):
                tell(receiver.poll())
        finally:
            tell(receiver.close())
    if args.json:
        print(json.dumps({"files": [each._asdict() for each in ended]}))
    return 1 if any(each.error for each in ended) else 0


def _check(args: argparse.Namespace) -> None:
    if not 0 <= args.port < 65536:
        raise InputError("--port must be from 0 to 65535")
    for flag, value in (("--count", args.count), ("--max-bytes", args.max_bytes)):
        if value is not None and value < 1:
            raise InputError(f"{flag} must be at least 1")
    try:
        args.dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{args.dir}: cannot make the folder: {error.strerror}") from None
    if not os.access(args.dir, os.W_OK):
        raise InputError(f"{args.dir}: cannot write in the folder")


def _listen(host: str | None, port: int) -> socket.socket:
    sock = socket.socket(type=socket.SOCK_DGRAM)
    try:
        sock.bind((host or SERVER_IP, port))
    except OSError as error:
        sock.close()
        if host is None and error.errno == errno.EADDRNOTAVAIL:
            return _listen("127.0.0.1", port)
        raise SaginError(f"cannot listen on {host or SERVER_IP}:{port}: {error.strerror}") from None
    return sock
