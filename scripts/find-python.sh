#!/usr/bin/env bash
# Prints a Python that the lock supports and that can make a venv. $PYTHON chooses one.
fit='import ensurepip, sys; assert (3, 11) <= sys.version_info < (3, 14); print(sys.executable)'
for python in "${PYTHON:-python3}" python3.11 python3.12 python3.13 /usr/bin/python3; do
  "$python" -c "$fit" 2>/dev/null && exit
  [[ -z ${PYTHON:-} ]] || break
done
echo "${PYTHON:-python3} is not Python 3.11 to 3.13 with venv. Name one with PYTHON=PATH." >&2
exit 1
