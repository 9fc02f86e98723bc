#!/usr/bin/env bash
# usage: scripts/as-root.sh COMMAND...
#
# Runs one command as root, through sudo unless you are root already.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
((EUID)) || exec "$@"
if ! command -v sudo >/dev/null; then
  echo "This needs root, and there is no sudo. Run make again as root, for: $*" >&2
  exit 1
fi
echo "Using sudo for: $*" >&2
# Python must leave no file of root's in the checkout.
exec sudo env PATH="$PATH" PYTHONDONTWRITEBYTECODE=1 \
  ${CI:+CI="$CI"} ${SAGIN_TEST_DATA:+SAGIN_TEST_DATA="$SAGIN_TEST_DATA"} "$@"
