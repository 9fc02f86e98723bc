"""An Open vSwitch of our own, apart from any that the machine runs."""

import resource
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from emulation import system

OPEN_FILES = 16_384  # several for each bridge and port


def has_kernel_datapath() -> bool:
    return Path("/sys/module/openvswitch").exists()


class PrivateOvs(ExitStack):
    """`ovsdb-server` and `ovs-vswitchd`, with their files in `folder`."""

    def __init__(self, folder: Path, *flags: str) -> None:
        super().__init__()
        self._folder = folder
        self._flags = flags
        self.environment = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(folder))

    def __enter__(self) -> Self:
        system.need("ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "setpriv")
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(OPEN_FILES, hard)), hard))
        self._folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as undo:
            undo.push(self)
            self.run("ovsdb-tool", "create")
            database = self._start("ovsdb-server", f"--remote=punix:{self._folder}/db.sock")
            while not (self._folder / "db.sock").exists():
                database.check()
                time.sleep(0.01)
            self.run("ovs-vsctl", "--retry", "--timeout=30", "--no-wait", "init")
            self.switch_daemon = self._start("ovs-vswitchd", *self._flags)
            undo.pop_all()
        return self

    def _start(self, program: str, *flags: str) -> system.Daemon:
        command = [program, *flags, "--pidfile", "-vsyslog:off", "-vconsole:warn"]
        daemon = system.Daemon(command, self._folder / f"{program}.log", self.environment)
        self.callback(daemon.kill)
        return daemon

    def deepen_buffers(self) -> None:
        """Give the userspace switch's ports room for bursts, where the kernel lets us.

        It leaves their sockets at the machine's default, which holds under a hundred frames, and
        loses the rest whenever it is kept from the CPU for a moment.
        """
        for port in system.sockets_of(self.switch_daemon.process.pid):
            with port, suppress(OSError):
                if port.family == socket.AF_PACKET:
                    system.deepen(port)

    def run(self, *command: object) -> str:
        return system.run(*command, environment=self.environment)

    def ofctl(self, command: str, dpid: int, *arguments: str) -> str:
        return self.run("ovs-ofctl", "-O", "OpenFlow13", command, bridge_name(dpid), *arguments)


def bridge_name(dpid: int) -> str:
    return f"s{dpid:x}"
