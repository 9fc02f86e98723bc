"""Network namespaces and child processes."""

import ctypes
import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mrsar.errors import SaginError

# With our own commands, which `sudo` leaves out, and the system's, which a user's leaves out.
PATH = f"{Path(sys.executable).parent}:{os.environ.get('PATH', '')}:/usr/local/sbin:/usr/sbin:/sbin"
STOP_S = 5.0
_CLONE_NEWNET = 0x4000_0000
_FORCE_RECEIVE_BUFFER, _PIDFD_GETFD = 33, 438
_GET_FLAGS, _SET_FLAGS, _UP = 0x8913, 0x8914, 1
_FLAGS = struct.Struct("16sH22x")


def need(*programs: str) -> None:
    if missing := [name for name in programs if not shutil.which(name, path=PATH)]:
        raise SaginError(f"{', '.join(missing)} not found; `sagin doctor` prints the fix")


def _call_libc(name: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        reason = os.strerror(ctypes.get_errno())
        raise SaginError(f"cannot use network namespaces: {reason}; run it as root")


@contextmanager
def namespace(pid: int | None) -> Iterator[None]:
    """Put this thread in a process's network namespace, or with None in a new one.

    Sockets, threads and processes made meanwhile stay there.
    """
    with Path("/proc/thread-self/ns/net").open() as home:
        if pid is None:
            _call_libc("unshare", _CLONE_NEWNET)
        else:
            with Path(f"/proc/{pid}/ns/net").open() as target:
                _call_libc("setns", target.fileno(), _CLONE_NEWNET)
        try:
            yield
        finally:
            _call_libc("setns", home.fileno(), _CLONE_NEWNET)


def deepen(receiver: socket.socket) -> None:
    """Enlarge a receive buffer beyond the machine's limit, which needs root."""
    receiver.setsockopt(socket.SOL_SOCKET, _FORCE_RECEIVE_BUFFER, 8 << 20)


def sockets_of(pid: int) -> Iterator[socket.socket]:
    """Copies of another process's sockets. There are none where `pidfd_getfd` is not allowed."""
    with suppress(OSError), open(os.pidfd_open(pid), "rb", 0) as process:  # noqa: PTH123
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            if entry.is_socket():
                copy = ctypes.CDLL(None).syscall(_PIDFD_GETFD, process.fileno(), int(entry.name), 0)
                if copy >= 0:
                    yield socket.socket(fileno=copy)


def set_interface(handle: socket.socket, name: str, up: bool) -> None:
    """As `ip link set`, in the namespace of `handle`, without the time that a process takes."""
    _, flags = _FLAGS.unpack(fcntl.ioctl(handle, _GET_FLAGS, _FLAGS.pack(name.encode(), 0)))
    fcntl.ioctl(handle, _SET_FLAGS, _FLAGS.pack(name.encode(), flags & ~_UP | up))


def run(*command: object, stdin: str = "", environment: Mapping[str, str] | None = None) -> str:
    """Run a command to its end, with no shell, and return its output."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words,
        input=stdin,
        env=os.environ | {"PATH": PATH, **(environment or {})},
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise SaginError(f"`{' '.join(words)[:200]}` failed: {done.stderr.strip() or done.stdout}")
    return done.stdout


class Daemon:
    """A child that Ctrl-C does not reach, and that dies with us if we are killed."""

    def __init__(
        self, command: Sequence[object], log: Path, environment: Mapping[str, str] | None = None
    ) -> None:
        self._command = ["setpriv", "--pdeathsig", "KILL", *map(str, command)]
        self._environment = os.environ | {"PATH": PATH, **(environment or {})}
        self.log = log
        self.start()

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command,
                env=self._environment,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def check(self) -> None:
        if self.process.poll() is not None:
            last = self.log.read_text(errors="replace").strip().splitlines()[-1:]
            raise SaginError(f"{self.log.stem} has ended: {''.join(last)}")

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(STOP_S)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()
