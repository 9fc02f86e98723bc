"""`python -m vnf_temp`: run the TEMP function, or ask a running one how it is."""

import argparse
import json
import logging
import os
import resource
import sys
from contextlib import closing
from pathlib import Path

from vnf_temp.client import VnfClient
from vnf_temp.errors import VnfError
from vnf_temp.server import serve
from vnf_temp.spool import Spool
from vnf_temp.store import Store

SECRET_VARIABLE = "SAGIN_VNF_SECRET"


def _whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m vnf_temp",
        description="Park an aircraft's frames, and release them when the controller says so.",
        epilog=f"It obeys only requests that carry the secret in ${SECRET_VARIABLE}.",
    )
    add = parser.add_argument
    add("--socket", type=Path, metavar="PATH", help="the control socket")
    add("--capacity-bytes", type=_whole_number, metavar="M", help="room for parked requests")
    add("--interface", help="where frames arrive and leave; it is waited for if missing")
    add("--spool", type=Path, metavar="DIR", help="keep a copy here, to recover after a crash")
    add("--check", action="store_true", help="print a running function's state; 0 if healthy")
    add("--many", type=_whole_number, metavar="N", help="host N functions that have no packets")
    add("--socket-dir", type=Path, metavar="DIR", help="with --many: listen on DIR/<i>/vnf.sock")
    return parser


def _secret() -> str:
    if path := os.environ.get(f"{SECRET_VARIABLE}_FILE"):
        return Path(path).read_text().strip()
    return os.environ.get(SECRET_VARIABLE, "")


def _mistake(args: argparse.Namespace, secret: str) -> str | None:
    if not secret:
        return f"set {SECRET_VARIABLE} to the secret that the controller has"
    if args.many or args.socket_dir:
        if not (args.many and args.socket_dir):
            return "--many and --socket-dir go together"
        if args.socket or args.interface or args.spool or args.check:
            return "--many goes without --socket, --interface, --spool and --check"
    elif not args.socket:
        return "--socket is required"
    if args.capacity_bytes is None and not args.check:
        return "--capacity-bytes is required"
    return None


def _check(path: Path, secret: str) -> int:
    with VnfClient(path, secret) as client:
        inventory = client.inventory()
    held_bytes = sum(ticket.bytes for ticket in inventory.tickets.values())
    summary = {"tickets": len(inventory.tickets), "held_bytes": held_bytes}
    print(json.dumps(inventory._asdict() | summary))
    return 0 if inventory.attached else 1


def _serve_many(count: int, folder: Path, capacity_bytes: int, secret: str) -> None:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    serve({folder / str(i) / "vnf.sock": Store(capacity_bytes) for i in range(count)}, secret)


def main() -> int:
    parser = _parser()
    args = parser.parse_args()
    try:
        secret = _secret()
    except (OSError, UnicodeError) as error:
        parser.error(f"{SECRET_VARIABLE}_FILE: {error}")
    if mistake := _mistake(args, secret):
        parser.error(mistake)
    logging.basicConfig(format="vnf_temp: %(levelname)s: %(message)s")
    try:
        if args.check:
            return _check(args.socket, secret)
        if args.many:
            _serve_many(args.many, args.socket_dir, args.capacity_bytes, secret)
        else:
            with closing(Spool(args.spool)) as spool:
                serve({args.socket: Store(args.capacity_bytes, spool)}, secret, args.interface)
    except VnfError as error:
        print(f"vnf_temp: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
