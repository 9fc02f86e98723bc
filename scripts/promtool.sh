#!/usr/bin/env bash
# Unpacks promtool into .venv/bin. Installing its package would start a Prometheus server.
set -euo pipefail
cd "$(dirname "$0")/.."
bin=$PWD/.venv/bin
command -v promtool >/dev/null || [[ -x $bin/promtool ]] || ! command -v apt-get >/dev/null && exit

known() { [[ -n $(apt-cache search --names-only "^$1\$") ]]; }
known prometheus || scripts/as-root.sh apt-get update -qq || true
package=prometheus
known promtool && package=promtool
echo "Unpacking promtool from the package $package into .venv/bin"
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"
apt-get download -qq -o APT::Sandbox::User="$(id -un)" "$package"
dpkg-deb --extract ./*.deb .
mv usr/bin/promtool "$bin"
