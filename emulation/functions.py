"""The functions of the service chains. Each sits between two ports, in a namespace of its own."""

import json
from contextlib import ExitStack
from pathlib import Path

from emulation import system
from topologies.schema import FunctionSpec

_TABLE = """
table netdev sagin {{
  counter passed {{}}
  counter blocked {{}}
  chain through {{
    type filter hook ingress device "{inlet}" priority 0;
    {blocks}
    counter name passed fwd to "{outlet}"
  }}
}}
"""


class Function:
    def __init__(
        self, index: int, spec: FunctionSpec, pid: int, folder: Path, stack: ExitStack
    ) -> None:
        self._pid = pid
        self._daemon: system.Daemon | None = None
        inlet, outlet = f"f{index}-in", f"f{index}-out"
        with system.namespace(pid):
            if spec.kind == "command":
                ports = {"SAGIN_IN": inlet, "SAGIN_OUT": outlet}
                self._daemon = system.Daemon(spec.command, folder / f"function-{index}.log", ports)
                stack.callback(self._daemon.stop)
                return
            matches = [f"ip protocol {protocol}" for protocol in spec.block_protocols]
            matches += [
                f"{kind} dport {port}" for port in spec.block_ports for kind in ("tcp", "udp")
            ]
            blocks = "\n".join(f"{match} counter name blocked drop" for match in matches)
            system.run(
                "nft", "-f", "-", stdin=_TABLE.format(inlet=inlet, outlet=outlet, blocks=blocks)
            )

    def check(self) -> None:
        if self._daemon and self._daemon.process.poll():  # It may have set things up and left.
            self._daemon.check()

    def counts(self) -> dict[str, int]:
        """What a filter or a monitor has passed and blocked."""
        if self._daemon:
            return {}
        with system.namespace(self._pid):
            listed = json.loads(system.run("nft", "-j", "list", "counters"))["nftables"]
        counters = [item["counter"] for item in listed if "counter" in item]
        return {
            f"{each['name']}_{unit}": each[unit]
            for each in counters
            for unit in ("packets", "bytes")
        }
