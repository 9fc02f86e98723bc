"""The TEMP function as a Docker container, wired into the network."""

import json
import os
import secrets
from importlib.resources import files
from pathlib import Path

from emulation import system
from emulation.topology import vnf_interface
from mrsar.errors import SaginError
from topologies import wiring

IMAGE = "sagin-vnf-temp"
OVERHEAD_BYTES = 64 << 20  # the interpreter
COPIES = 3  # of the buffer: parked frames, released ones still leaving, and Python's own keeping

_built: set[str] = set()


def _build_image() -> None:
    """Once in a run. `SAGIN_BASE_IMAGE` replaces the public Python image."""
    system.need("docker")
    base = os.environ.get("SAGIN_BASE_IMAGE", "")
    if base not in _built:
        arguments = ["--build-arg", f"BASE={base}"] if base else []
        system.run(
            "docker", "build", "--network=none", "--tag", IMAGE, *arguments, files("vnf_temp")
        )
        _built.add(base)


class VnfContainer:
    """It has no network but its one port, and no privilege but that of using it raw."""

    def __init__(self, folder: Path, aircraft: int, capacity_bytes: int, secret: str) -> None:
        _build_image()
        self._aircraft = aircraft
        self._secret = secret
        self.name = f"sagin-vnf-{aircraft}-{secrets.token_hex(4)}"
        control = wiring.vnf_socket(folder / "vnf", aircraft).parent
        spool = folder / "spool" / str(aircraft)
        for each in (control, spool):
            each.mkdir(parents=True, mode=0o700)
        self._command = [
            *("docker", "run", "--detach", "--name", self.name, "--network=none", "--read-only"),
            *("--cap-drop=ALL", "--cap-add=NET_RAW", "--security-opt=no-new-privileges"),
            f"--memory={OVERHEAD_BYTES + COPIES * capacity_bytes}",
            *("--env=SAGIN_VNF_SECRET", f"--volume={control}:/run/vnf", f"--volume={spool}:/spool"),
            *(IMAGE, "--interface=temp", f"--capacity-bytes={capacity_bytes}"),
        ]
        try:
            self.start()
        except BaseException:
            self.kill()
            raise

    def start(self) -> None:
        system.run(*self._command, environment={"SAGIN_VNF_SECRET": self._secret})
        pid = self.inspect()["State"]["Pid"]
        parent = vnf_interface(self._aircraft)
        system.run("ip", "link", "set", parent, "netns", pid, "name", "temp")
        with system.namespace(pid):
            system.run("ip", "link", "set", "temp", "up")

    def inspect(self) -> dict:
        return json.loads(system.run("docker", "inspect", self.name))[0]

    def check(self) -> None:
        """The controller reports a VNF that has gone, without a call to the engine."""

    def kill(self) -> None:
        try:
            system.run("docker", "rm", "--force", self.name)
        except SaginError:
            return  # It was never made.
