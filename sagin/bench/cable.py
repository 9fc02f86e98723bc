"""A veth pair in a network namespace of its own, and a TEMP function to put at one end of it."""

import os
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from emulation import system
from mrsar.errors import SaginError
from vnf_temp.client import VnfClient, VnfError
from vnf_temp.frames import ticket_mac
from vnf_temp.port import Port

NEAR, FAR = "near", "vnf0"
FULL_FRAME_BYTES = 1514
START_S = 60.0


def add_cable() -> None:
    # Without an IPv6 address the kernel sends no frame of its own.
    ends = "".join(f"link set {end} addrgenmode none\nlink set {end} up\n" for end in (NEAR, FAR))
    script = f"link add {NEAR} type veth peer name {FAR}\n{ends}"
    system.run("ip", "-batch", "-", stdin=script)


@contextmanager
def cable() -> Iterator[Port]:
    """The near end. Processes started meanwhile find the other as the interface `FAR`."""
    with system.namespace(None):
        add_cable()
        with closing(Port(NEAR)) as port:
            yield port


def numbered_frame(ticket: int, number: int, size_bytes: int = FULL_FRAME_BYTES) -> bytes:
    header = ticket_mac(ticket) + b"\x02\0\0\0\0\x01\x08\x00"
    return (header + number.to_bytes(4) * (size_bytes // 4))[:size_bytes]


@contextmanager
def running_vnf(
    folder: Path, capacity_bytes: int, *options: str
) -> Iterator[tuple[subprocess.Popen[bytes], VnfClient]]:
    """A TEMP function that listens in `folder`, and a client to which it has answered."""
    secret, path = secrets.token_hex(), folder / "vnf.sock"
    command = [sys.executable, "-m", "vnf_temp", f"--socket={path}", *options]
    command.append(f"--capacity-bytes={capacity_bytes}")
    environment = os.environ | {"SAGIN_VNF_SECRET": secret}
    with (
        subprocess.Popen(command, env=environment) as process,
        VnfClient(path, secret, START_S) as client,
    ):
        try:
            end_s = time.monotonic() + START_S
            while not _answers(client):
                if process.poll() is not None or time.monotonic() > end_s:
                    raise SaginError("the TEMP function did not start")
                time.sleep(0.01)
            yield process, client
        finally:
            process.kill()


def _answers(client: VnfClient) -> bool:
    try:
        client.inventory()
    except VnfError:
        return False
    return True
