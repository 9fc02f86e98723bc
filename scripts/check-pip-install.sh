#!/usr/bin/env bash
# usage: scripts/check-pip-install.sh PYTHON...
#
# For each Python, installs HEAD with plain pip, as a wheel and as a git URL, into new venvs
# outside the checkout. Each must run the simulator and the emulator, and hold every shipped file.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
(($#)) || set -- python3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$checkout" source

for python in "$@"; do
  for form in wheel git; do
    echo "== $python, $form"
    "$python" -m venv --clear venv
    if [[ $form == wheel ]]; then
      venv/bin/pip wheel --quiet --no-deps ./source
      venv/bin/pip install --quiet ./*.whl
    else
      venv/bin/pip install --quiet "git+file://$work/source"
    fi
    venv/bin/pip check
    git -C source ls-files controller emulation mrsar sagin topologies vnf_temp |
      (cd venv/lib/python*/site-packages && xargs ls >/dev/null)
    venv/bin/sagin simulate demo --slots 20 --json | cut -c -200
    "$checkout/scripts/as-root.sh" venv/bin/sagin emulate --slots 20 --port 0 --json |
      venv/bin/python -c 'import json, sys
result = json.load(sys.stdin)
print(result["delivered_in_time"], "of", result["requests"], "requests delivered")
assert result["delivered_in_time"] and not result["leaked_packets"]'
  done
done
