"""Open vSwitch on its dummy datapath: the real OpenFlow stack, with no packets and no root."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from emulation import system
from emulation.ovs import PrivateOvs, bridge_name


def installed() -> bool:
    return shutil.which("ovs-vswitchd", path=system.PATH) is not None


class DummySwitches(PrivateOvs):
    def __init__(self, folder: Path, *flags: str) -> None:
        super().__init__(folder, "--enable-dummy=override", "--disable-system", *flags)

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
