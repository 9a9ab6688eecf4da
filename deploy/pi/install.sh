#!/usr/bin/env bash
# Installs or upgrades the Pacewire agent on 64-bit Raspberry Pi OS. It is safe to run again.
#
#   sudo deploy/pi/install.sh                  from this folder and the package index
#   sudo deploy/pi/install.sh --wheels FOLDER  with no network, from what download-wheels.sh fetched
#
# A new release is built and tried beside the running one, which stays if anything fails.
set -euo pipefail
umask 022
here=$(cd "$(dirname "$0")" && pwd)
user=pacewire-agent home=/opt/pacewire-agent state=/var/lib/pacewire-agent cache=/var/cache/pacewire-agent
wheels='' release=''

fail() { echo "Error: $*" >&2 && exit 1; }
step() { echo "== $*" >&2; }

read_arguments() {
    if [ $# -eq 2 ] && [ "$1" = --wheels ]; then
        wheels=$(realpath --canonicalize-missing "$2")
    elif [ $# -gt 0 ]; then
        sed -n '2,/^set /s/^# \?//p' "$0" >&2
        exit 2
    fi
}

check_system() {
    # Not `uname`: the 32-bit system runs on a 64-bit kernel.
    [ "$(getconf LONG_BIT)" = 64 ] ||
        fail "This system is 32-bit, and numba and numpy are not built for it." \
            "Write 64-bit Raspberry Pi OS to the card; it runs on a Pi 3, 4, 5 or Zero 2 W."
    /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "The agent needs Python 3.11 or later. Use Raspberry Pi OS bookworm or later."
    if [ -n "$wheels" ]; then
        agent_wheels=("$wheels"/pacewire-*.whl) pip_wheels=("$wheels"/pip-*.whl)
        if [ ${#agent_wheels[@]} -ne 1 ] || [ ! -f "${agent_wheels[0]}" ] || [ ! -f "${pip_wheels[0]}" ]; then
            fail "$wheels does not hold pip and one release of Pacewire. Fill it with download-wheels.sh."
        fi
    fi
    [ "$(id -u)" -eq 0 ] || fail "This needs root. Run it with sudo."
    [ "$(df --output=avail --block-size=1M /opt | tail -n 1)" -ge 800 ] ||
        fail "Under 800 MB are free. Free some space, or use a larger card."
}

add_system_packages() {
    local package missing=()
    for package in python3-venv bluez rfkill; do
        dpkg-query --show --showformat '${Status}' $package 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    if [ ${#missing[@]} -gt 0 ]; then
        apt-get update --quiet
        DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends "${missing[@]}"
    fi
}

add_user() {
    id $user &>/dev/null ||
        useradd --system --user-group --home-dir $state --no-create-home --shell /usr/sbin/nologin $user
    if getent group bluetooth >/dev/null; then usermod --append --groups bluetooth $user; fi
    install --directory --owner $user --group $user --mode 700 $state $cache
}

build_release() {
    local options=(install --quiet --no-cache-dir --disable-pip-version-check --only-binary :all:)
    mkdir -p $home/releases
    release=$(mktemp --directory $home/releases/XXXXXX)
    trap 'rm -rf "$release"; echo "Nothing was switched: an agent that was there is unchanged." >&2' EXIT
    chmod 755 "$release"
    if [ -n "$wheels" ]; then
        # pip runs from its own wheel, so Debian's python3-venv is not needed.
        /usr/bin/python3 -m venv --without-pip "$release"
        "$release/bin/python" "${pip_wheels[0]}/pip" "${options[@]}" --no-index --find-links "$wheels" \
            "${agent_wheels[0]}" ||
            fail "The wheels do not fit this system, which has $(/usr/bin/python3 --version) on $(uname -m)."
    else
        /usr/bin/python3 -m venv "$release"
        "$release/bin/python" -m pip "${options[@]}" "$here/../.."
    fi
    install --mode 755 "$here/pick-up-enrolment" "$release/bin/"
}

compile_kernels() {
    (cd / && runuser -u $user -- env NUMBA_CACHE_DIR=$cache "$release/bin/pacewire-agent" compile)
}

switch_to_release() {
    sync # a power cut must not leave the link pointing at half-written files
    ln --symbolic --force --no-dereference "$release" $home/next
    mv --no-target-directory $home/next $home/current
    trap - EXIT
    install --mode 755 "$here/pacewire-agent" /usr/local/bin/
    install --mode 644 "$here"/pacewire-{agent,enrolment}.service /etc/systemd/system/
    install -D --mode 644 "$here/journald.conf" /etc/systemd/journald.conf.d/pacewire.conf
    systemctl --quiet enable pacewire-agent.service
    # No systemd runs in an image that is being prepared.
    if [ -d /run/systemd/system ]; then
        systemctl daemon-reload
        systemctl restart systemd-journald.service
        systemctl restart pacewire-agent.service
    fi
}

remove_older_releases() {
    find $home/releases -mindepth 1 -maxdepth 1 ! -path "$release" -exec rm -rf {} +
    find $cache -type f ! -newer "$release/pyvenv.cfg" -delete
    find $cache -mindepth 1 -type d -empty -delete
    sync
}

read_arguments "$@"
check_system
mkdir -p $home
exec 9<$home
flock --nonblock 9 || fail "Another installation is running. Wait for it to end."
[ -n "$wheels" ] || add_system_packages
add_user
step "Installing the agent"
build_release
step "Compiling its kernels, which takes a few minutes on a Pi"
compile_kernels
switch_to_release
remove_older_releases
step "Installed: $($home/current/bin/pacewire-agent --version)"
[ -e $state/enrolment.toml ] || echo "Next, copy the enrolment file to the boot partition and restart the Pi." >&2
