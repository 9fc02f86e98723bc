#!/usr/bin/env bash
# usage: scripts/system-packages.sh GROUP...
#
# Installs the Debian or Ubuntu packages that are missing, and says so first.
#   python   a Python that the lock supports, with venv
#   network  what `sagin emulate` needs
#   test     what the tests need besides
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin:/sbin
wanted=()

has() { command -v "$1" >/dev/null; }
installed() { [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }
release() { (. /etc/os-release && echo "$ID-${VERSION_ID:-}") 2>/dev/null; }

# need COMMAND [PACKAGE...]: the package has the command's name unless others are given.
need() {
  has "$1" && return
  (($# == 1)) || shift
  wanted+=("$@")
}

python_group() {
  scripts/find-python.sh >/dev/null 2>&1 && return
  [[ -z ${PYTHON:-} ]] || scripts/find-python.sh # The user's choice is unfit: stop and say why.
  case $(release) in
    ubuntu-22.04) wanted+=(python3.11-venv ca-certificates) ;; # Its own python3 is 3.10.
    *) wanted+=(python3-venv ca-certificates) ;;
  esac
}

network_group() {
  need mnexec mininet
  need ovs-vswitchd openvswitch-switch
  need tc iproute2
  need nft nftables
  need ping iputils-ping
  need ethtool
  need tcpdump
  need ifconfig net-tools
}

test_group() {
  need curl
  need git
  need iperf3
  need tshark
  need mmdebstrap
  case $(release) in
    ubuntu-*)
      need chromedriver chromium-browser chromium-chromedriver
      [[ -d /usr/share/doc/debian-archive-keyring ]] || wanted+=(debian-archive-keyring)
      ;;
    *) need chromium && need chromedriver chromium-driver ;;
  esac
  docker_packages
}

# An engine that is there is used as it is. The distribution's packages conflict with Docker's own.
docker_packages() {
  if installed docker-ce-cli; then
    need dockerd docker-ce
    has_compose || wanted+=(docker-compose-plugin)
  elif installed podman-docker; then
    echo "Leaving Docker out, since installing it would remove podman-docker."
  else
    case $(release) in
      debian-12) need dockerd docker.io && { has_compose || wanted+=(docker-compose); } ;;
      ubuntu-*) need dockerd docker.io && { has_compose || wanted+=(docker-compose-v2); } ;;
      *) need dockerd docker.io docker-cli && { has_compose || wanted+=(docker-compose); } ;;
    esac
  fi
}

has_compose() { has docker-compose || docker compose version >/dev/null 2>&1; }

for group in "$@"; do
  "${group}_group"
done
((${#wanted[@]})) || exit 0

if ! has apt-get; then
  echo "Please install what Debian calls: ${wanted[*]}" >&2
  exit 1
fi
echo "Installing with apt-get, as root: ${wanted[*]}"
# A source that fails must not stop the others; the install says so if it matters.
scripts/as-root.sh apt-get update -qq || true
scripts/as-root.sh env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-remove \
  --no-install-recommends -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0 "${wanted[@]}" >/dev/null
