#!/usr/bin/env bash
# usage: scripts/in-minimal-debian.sh [TARGET...]
#
# Runs make's targets (default: demo test) on HEAD, in a Debian root that has only the bare system
# and make, as a user with sudo. That shows whether an install step is missing. Needs mmdebstrap.
# $SUITE names the release (default bookworm); $SAGIN_TEST_DATA is lent to the tests.
set -euo pipefail
cd "$(dirname "$0")/.."
(($#)) || set -- demo test
((EUID == 0)) || exec scripts/as-root.sh env SUITE="${SUITE:-}" scripts/in-minimal-debian.sh "$@"

root=$(mktemp -d -p /var/tmp sagin-root.XXXXXX)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"
echo "Making a minimal Debian ${SUITE:-bookworm} in $root"
mmdebstrap --quiet --variant=apt --include=make,mount,passwd,sudo "${SUITE:-bookworm}" "$root"

# The root reaches package sources the way this machine does, and starts no service.
for path in /etc/{hosts,pip.conf,resolv.conf} /usr/local/share/ca-certificates; do
  [[ ! -e $path ]] || cp --recursive --dereference --parents --remove-destination "$path" "$root"
done
install /dev/stdin "$root/usr/sbin/policy-rc.d" <<<$'#!/bin/sh\nexit 101'

chroot "$root" useradd --create-home tester
echo 'tester ALL=(ALL) NOPASSWD: ALL' >"$root/etc/sudoers.d/tester"
git archive --prefix=sagin/ HEAD | tar -x -C "$root/home/tester"
[[ -z ${SAGIN_TEST_DATA:-} ]] || cp --recursive "$SAGIN_TEST_DATA/." "$root/home/tester/data"
chroot "$root" chown --recursive tester: /home/tester

# Docker and Mininet need a real root mount, which chroot does not give. The mounts and every
# process end with these namespaces.
unshare --mount --pid --fork --kill-child bash -euc '
  root=$1 && shift
  mount --bind "$root" "$root" && cd "$root"
  mount -t proc proc proc && mount --rbind /sys sys && mount --rbind /dev dev
  pivot_root . mnt && umount --lazy /mnt
  env -i HOME=/home/tester PATH=/usr/bin:/bin LANG=C.UTF-8 CI=true \
    SAGIN_TEST_DATA=/home/tester/data \
    setpriv --reuid tester --regid tester --init-groups make -C /home/tester/sagin "$@"
  exit $? # This shell stays as process 1, to collect orphans.
' bash "$root" "$@"
