"""The controller's settings, read from the environment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mrsar.errors import InputError


@dataclass(frozen=True)
class Config:
    scenario: str = "demo"
    policy: str | None = None
    dataplane: str = "full"
    generated_traffic: bool = False
    state_dir: Path | None = None
    vnf_dir: Path | None = None
    vnf_secret: str = field(default="", repr=False)

    @classmethod
    def from_environment(cls, environment: Mapping[str, str]) -> "Config":
        def choice(name: str, *allowed: str) -> str:
            value = environment.get(name, "").strip().lower() or allowed[0]
            if value not in allowed:
                raise InputError(f"{name} is {value!r}; it must be one of {', '.join(allowed)}")
            return value

        def folder(name: str) -> Path | None:
            return Path(environment[name]) if environment.get(name) else None

        config = cls(
            scenario=environment.get("SAGIN_SCENARIO") or cls.scenario,
            policy=environment.get("SAGIN_POLICY") or None,
            dataplane=choice("SAGIN_DATAPLANE", "full", "access", "none"),
            generated_traffic=choice("SAGIN_TRAFFIC", "none", "generated") == "generated",
            state_dir=folder("SAGIN_STATE_DIR"),
            vnf_dir=folder("SAGIN_VNF_DIR"),
            vnf_secret=environment.get("SAGIN_VNF_SECRET", ""),
        )
        if config.generated_traffic and config.dataplane != "none":
            raise InputError("SAGIN_TRAFFIC=generated has no packets; set SAGIN_DATAPLANE=none")
        if config.vnf_dir and not config.vnf_secret:
            raise InputError("SAGIN_VNF_DIR needs SAGIN_VNF_SECRET, the secret that the VNFs have")
        return config
