"""usage: prepare_compose.py FOLDER

Writes what the services of docker-compose.yml share: the cut-out of `demo`, and a secret.
"""

import secrets
import sys
from pathlib import Path

from topologies.cutout import cut_out
from topologies.scenario import dump_scenario, load_scenario


def main(folder: Path) -> None:
    (folder / "scenario.yaml").write_text(dump_scenario(cut_out(load_scenario("demo"))))
    secret = folder / "secret"
    if not secret.exists():  # Services that are already running have read it.
        secret.touch(mode=0o600)
        secret.write_text(secrets.token_urlsafe())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
