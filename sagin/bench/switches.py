"""Open vSwitch on its dummy datapath: the real OpenFlow stack, with no packets and no root."""

import os
import resource
import shutil
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from mrsar.errors import SaginError

OPEN_FILES = 16_384  # several for each bridge
START_S = 60.0
_PATH = os.environ.get("PATH", "") + ":/usr/sbin:/usr/local/sbin"


def installed() -> bool:
    return shutil.which("ovs-vswitchd", path=_PATH) is not None


def bridge_name(dpid: int) -> str:
    return f"s{dpid:x}"


class DummySwitches:
    """A private `ovsdb-server` and `ovs-vswitchd` that keep everything in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folders = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(folder))
        self._environment = os.environ | folders | {"PATH": _PATH}
        self.daemons: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        if not installed():
            raise SaginError("Open vSwitch is not installed; `sagin doctor` prints the fix")
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(OPEN_FILES, hard)), hard))
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            self.run("ovsdb-tool", "create")
            self._start("ovsdb-server", f"--remote=punix:{self._folder}/db.sock")
            end_s = time.monotonic() + START_S
            while not (self._folder / "db.sock").exists() and time.monotonic() < end_s:
                time.sleep(0.01)
            self.run("ovs-vsctl", "--no-wait", "init")
            self._start("ovs-vswitchd", "--enable-dummy=override", "--disable-system")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for daemon in reversed(self.daemons):
            daemon.kill()
            daemon.wait()

    def _start(self, *command: str) -> None:
        quiet = ("--pidfile", "--log-file", "-vconsole:off", "-vsyslog:off", "-vfile:warn")
        self.daemons.append(subprocess.Popen([*command, *quiet], env=self._environment))

    def run(self, *command: str) -> str:
        done = subprocess.run(
            command, env=self._environment, capture_output=True, text=True, timeout=600, check=False
        )
        if done.returncode:
            raise SaginError(f"{command[0]} failed: {done.stderr.strip()}")
        return done.stdout

    def add_bridges(self, ports: Mapping[int, Sequence[int]], controller: str) -> None:
        """One bridge for each datapath id, with ports of the given numbers."""
        words: list[str] = []
        for dpid, numbers in ports.items():
            name = bridge_name(dpid)
            words += ["--", "add-br", name, "--", f"--id=@{name}", "create", "controller"]
            words += [f'target="{controller}"', "connection_mode=out-of-band", "max_backoff=1000"]
            words += ["--", "set", "bridge", name, "fail_mode=secure", "protocols=OpenFlow13"]
            words += [f"other_config:datapath-id={dpid:016x}", f"controller=@{name}"]
            for number in numbers:
                words += ["--", "add-port", name, f"{name}p{number}"]
                words += ["--", "set", "interface", f"{name}p{number}", f"ofport_request={number}"]
        self.run("ovs-vsctl", *words)

    def ofctl(self, command: str, dpid: int, *arguments: str) -> str:
        return self.run("ovs-ofctl", "-O", "OpenFlow13", command, bridge_name(dpid), *arguments)
