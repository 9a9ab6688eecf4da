#!/usr/bin/env bash
# Keeps the agent's state in an encrypted file, whose key is on a USB stick that stays in the Pi.
# Run it after install.sh and before enrolling, then restart the Pi.
#
#   sudo deploy/pi/encrypt-state.sh FOLDER_WHERE_THE_STICK_IS_MOUNTED [SIZE, by default 2G]
set -euo pipefail
umask 077
state=/var/lib/pacewire-agent image=/var/lib/pacewire-agent.luks name=pacewire-state

fail() { echo "Error: $*" >&2 && exit 1; }

if [ $# -lt 1 ] || [ $# -gt 2 ] || [[ $1 == -* ]]; then
    sed -n '2,/^set /s/^# \?//p' "$0" >&2
    exit 2
fi
stick=$(realpath "$1") size=${2:-2G}

[ "$(id -u)" -eq 0 ] || fail "This needs root. Run it with sudo."
[ -d $state ] || fail "The agent is not installed. Run install.sh first."
if grep --quiet "^/dev/mapper/$name " /etc/fstab; then
    echo "The state is encrypted already." >&2
    exit 0
fi
[ -z "$(ls -A $state)" ] ||
    fail "$state is in use, and what a card once held cannot be scrubbed. Start from a fresh card."
if ! command -v cryptsetup >/dev/null || [ ! -e /lib/systemd/system-generators/systemd-cryptsetup-generator ]; then
    fail "Install cryptsetup first, and on trixie systemd-cryptsetup too: apt install cryptsetup"
fi
uuid=$(findmnt --noheadings --output UUID --mountpoint "$stick" || true)
if [ -z "$uuid" ] || [ "$stick" = / ] || [[ $stick == /boot* ]]; then
    fail "No USB stick is mounted at $stick. The key must not be on the card."
fi

# Each Pi's key has its own name, so a stick that is used twice loses none.
key=pacewire-$(od --address-radix=n --format=x4 --read-bytes=4 /dev/urandom | tr -d ' ').key
head --bytes 64 /dev/urandom >"$stick/$key"
rm -f $image
fallocate --length "$size" $image
# A random key needs no stretching, which would also take more memory than a small Pi has.
cryptsetup luksFormat --batch-mode --type luks2 --pbkdf pbkdf2 --pbkdf-force-iterations 1000 $image "$stick/$key" || {
    rm -f $image "$stick/$key"
    fail "The encrypted file could not be made, and nothing was changed."
}
sync

touch /etc/crypttab
sed -i "/^$name /d" /etc/crypttab
echo "$name $image /$key:UUID=$uuid luks,nofail,headless=true" >>/etc/crypttab
echo "/dev/mapper/$name $state ext4 noatime,nodev,nosuid,nofail,x-systemd.makefs 0 0" >>/etc/fstab
echo "Restart the Pi with the stick in it. Without the stick, the agent does not start." >&2
