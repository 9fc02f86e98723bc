"""A Docker engine of the tests' own, in a network namespace of its own, so it pulls nothing."""

import os
import shutil
import subprocess
import sys
import tempfile
import zlib
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from emulation import system
from tests.support import require, wait_until

CHECKOUT = Path(__file__).parents[2]
BASE = "sagin-test-base"
LOCK = CHECKOUT / "requirements/runtime.txt"
PACKAGES = "python3-venv,mininet,openvswitch-switch,iproute2,nftables,iputils-ping,ethtool,tcpdump"


def base_archive():
    """Debian with all that the Dockerfiles would fetch. It is kept until that list changes."""
    key = zlib.crc32(PACKAGES.encode() + LOCK.read_bytes())
    archive = Path.home() / f".cache/sagin/docker-base-{key:x}.tar"
    if not archive.exists():
        archive.parent.mkdir(parents=True, exist_ok=True)
        for older in archive.parent.glob("docker-base-*"):
            older.unlink()
        pip = f"{sys.executable} -m pip install --quiet --no-deps --no-compile -r {LOCK}"
        target = '--python-version=3.11 --target="$1/usr/local/lib/python3.11/dist-packages"'
        partial = archive.with_suffix(".partial.tar")
        options = ["--variant=apt", f"--include={PACKAGES}", f"--customize-hook={pip} {target}"]
        system.run("mmdebstrap", *options, "bookworm", partial)
        partial.rename(archive)
    return archive


def compose_command():
    if subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0:
        return ["docker", "compose"]
    require(shutil.which("docker-compose"), "Docker Compose")
    return ["docker-compose"]


@contextmanager
def docker_engine(monkeypatch):
    """Points this process's environment at the engine, and yields the engine's process id."""
    require(os.geteuid() == 0, "root")
    for program in ("dockerd", "docker", "mmdebstrap"):
        require(shutil.which(program, path=system.PATH), program)
    archive = base_archive()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sagin-docker-")))
        name = f"sagin-test-{os.getpid()}"
        stack.callback(_remove_cgroups, name)
        (folder / "daemon.json").write_text("{}")
        # In a mount namespace too, so that its mounts end with it.
        command = ["unshare", "--mount", "--propagation=slave", "dockerd"]
        command += [f"--host=unix://{folder}/docker.sock", f"--config-file={folder}/daemon.json"]
        command += [f"--data-root={folder}/data", f"--exec-root={folder}/exec"]
        command += [f"--pidfile={folder}/pid", f"--containerd-namespace={name}"]
        command += [f"--cgroup-parent=/{name}", "--exec-opt=native.cgroupdriver=cgroupfs"]
        with system.namespace(None):
            system.run("ip", "link", "set", "lo", "up")
            engine = system.Daemon(command, folder / "dockerd.log")
        stack.callback(engine.process.communicate, timeout=120)
        stack.callback(engine.process.terminate)
        monkeypatch.setenv("DOCKER_HOST", f"unix://{folder}/docker.sock")
        monkeypatch.setenv("DOCKER_CONFIG", str(folder / "client"))
        monkeypatch.setenv("SAGIN_DOCKER_BASE", BASE)
        wait_until(lambda: engine.check() or (folder / "docker.sock").exists(), what="dockerd")
        system.run("docker", "import", archive, BASE)
        yield engine.process.pid


def _remove_cgroups(name):
    root = Path("/sys/fs/cgroup")
    for group in [root / name, *root.glob(f"*/{name}")]:
        with suppress(OSError):
            group.rmdir()
