#!/usr/bin/env bash
# Installs or upgrades the Pacewire agent on 64-bit Raspberry Pi OS. It is safe to run again.
#
#   sudo deploy/pi/install.sh                  from this folder and the package index
#   sudo deploy/pi/install.sh --wheels FOLDER  with no network, from what download-wheels.sh fetched
#
# With --key FILE, the Pi takes updates that are signed for that public key. A key given earlier stays.
# A new release is built and tried beside the running one, which stays if anything fails.
set -euo pipefail
umask 022
here=$(cd "$(dirname "$0")" && pwd -P)
user=pacewire-agent home=/opt/pacewire-agent state=/var/lib/pacewire-agent cache=/var/cache/pacewire-agent
# pacewire-update.service takes the same steps one at a time: --build RELEASE, --activate, --keep.
only='' wheels='' key='' release=''

fail() { echo "Error: $*" >&2 && exit 1; }
step() { echo "== $*" >&2; }
# No systemd runs in an image that is being prepared.
if_booted() { if [ -d /run/systemd/system ]; then "$@"; fi; }

read_arguments() {
    while [ $# -gt 0 ]; do
        case $1:${2:+given} in
            --wheels:given) wheels=$(realpath --canonicalize-missing "$2") && shift ;;
            --key:given) key=$2 && shift ;;
            --build:given) only=build release=$2 && shift ;;
            --activate: | --keep:) only=${1#--} release=$(dirname "$here") ;;
            *) sed -n '2,/^set /s/^# \?//p' "$0" >&2 && exit 2 ;;
        esac
        shift
    done
}

check_system() {
    # Not `uname`: the 32-bit system runs on a 64-bit kernel.
    [ "$(getconf LONG_BIT)" = 64 ] ||
        fail "This system is 32-bit, and numba and numpy are not built for it." \
            "Write 64-bit Raspberry Pi OS to the card; it runs on a Pi 3, 4, 5 or Zero 2 W."
    /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "The agent needs Python 3.11 or later. Use Raspberry Pi OS bookworm or later."
    if [ -n "$wheels" ]; then
        local agents=("$wheels"/pacewire[-_]*.whl) pips=("$wheels"/pip-*.whl)
        if [ ${#agents[@]} -ne 1 ] || [ ! -f "${agents[0]}" ] || [ ! -f "${pips[0]}" ]; then
            fail "$wheels does not hold pip and one release of Pacewire. Fill it with download-wheels.sh."
        fi
    fi
    if [ -n "$key" ] && ! [[ $(tr -d '\r' <"$key") =~ ^[0-9a-f]{64}$ ]]; then
        fail "$key is not a public release key. Give the .pub file that 'pacewire release key' wrote."
    fi
    [ "$(id -u)" -eq 0 ] || fail "This needs root. Run it with sudo."
}

take_lock() {
    mkdir -p $home/releases
    exec 9<$home
    flock --nonblock 9 || fail "Another installation is running. Wait for it to end."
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

remove_unused_releases() {
    local other
    for other in "$home"/releases/*; do
        [ "$other" -ef $home/current ] || [ "$other" -ef $home/proven ] || rm -rf "$other"
    done
}

build_release() {
    local quiet=(--quiet --no-cache-dir --disable-pip-version-check) pips
    remove_unused_releases
    [ "$(df --output=avail --block-size=1M /opt | tail -n 1)" -ge 800 ] ||
        fail "Under 800 MB are free. Free some space, or use a larger card."
    release=${release:-$(mktemp --dry-run $home/releases/XXXXXX)}
    step "Installing the agent"
    trap 'rm -rf "$release"; [ -n "$only" ] || echo "Nothing was switched: an agent that was there is unchanged." >&2' EXIT
    # The wheels stay, so that an update need fetch only those that change.
    mkdir -p "$release/wheels"
    if [ -n "$wheels" ]; then
        # pip runs from its own wheel, so Debian's python3-venv is not needed.
        /usr/bin/python3 -m venv --without-pip "$release"
        install --mode 644 "$wheels"/*.whl "$release/wheels/"
    else
        /usr/bin/python3 -m venv "$release"
        "$release/bin/python" -m pip wheel "${quiet[@]}" --no-deps --only-binary :all: \
            --wheel-dir "$release/wheels" --requirement "$here/requirements.txt" "$here/../.."
    fi
    pips=("$release"/wheels/pip-*.whl)
    "$release/bin/python" "${pips[0]}/pip" install "${quiet[@]}" --no-index --find-links "$release/wheels" \
        --requirement "$here/requirements.txt" "$release"/wheels/pacewire[-_]*.whl ||
        fail "The wheels are damaged, or do not fit this system, which has $(/usr/bin/python3 --version) on $(uname -m)."
    find "$here" -maxdepth 1 -type f -exec install -D --mode 755 --target-directory "$release/deploy" {} +
    step "Compiling its kernels, which takes a few minutes on a Pi"
    (cd / && runuser -u $user -- env NUMBA_CACHE_DIR=$cache "$release/bin/pacewire-agent" compile) ||
        fail "The agent was installed, but could not compile its kernels."
    sync # a power cut must not leave a link pointing at half-written files
    trap - EXIT
}

# place MODE FOLDER FILE...: whole or not at all, whenever the power fails.
place() {
    local file
    for file in "${@:3}"; do
        cmp --silent "$file" "$2/${file##*/}" && continue
        install -D --mode "$1" "$file" "$2/.pacewire-next"
        sync "$2/.pacewire-next"
        mv "$2/.pacewire-next" "$2/${file##*/}"
    done
}

point() {
    ln --symbolic --force --no-dereference "$release" $home/next
    mv --no-target-directory $home/next "$home/$1"
    sync
}

activate() {
    local from=$release/deploy
    place 755 /usr/local/bin "$from/pacewire-agent"
    place 644 /etc/systemd/system "$from"/pacewire-{agent,enrolment,link,silence}.service "$from/pacewire-link.path"
    place 644 /etc/systemd/system "$from/pacewire-stick@.service"
    place 644 /etc/udev/rules.d "$from/90-pacewire-stick.rules"
    if ! cmp --silent "$from/journald.conf" /etc/systemd/journald.conf.d/pacewire.conf; then
        install -D --mode 644 "$from/journald.conf" /etc/systemd/journald.conf.d/pacewire.conf
        if_booted systemctl restart systemd-journald.service
        if_booted journalctl --flush
    fi
    systemctl --quiet --no-reload enable pacewire-{agent,link,silence}.service pacewire-link.path
    point current
    if_booted systemctl daemon-reload
    if_booted systemctl restart --no-block pacewire-{agent,link}.service pacewire-link.path
}

# What undoes an update is only ever taken from a release that has worked.
keep() {
    place 644 /etc/systemd/system "$release"/deploy/pacewire-update.{service,path}
    systemctl --quiet --no-reload enable pacewire-update.{service,path}
    point proven
    if_booted systemctl daemon-reload
    if_booted systemctl start --no-block pacewire-update.path
    remove_unused_releases
    find $cache -type f ! -newer "$release/pyvenv.cfg" -delete
    find $cache -mindepth 1 -type d -empty -delete
    sync
}

pin_key() {
    if [ -n "$key" ]; then install --mode 644 "$key" $home/release-key.pub; fi
    [ -e $home/release-key.pub ] || echo "No --key was given, so this Pi can only be upgraded by hand." >&2
}

read_arguments "$@"
check_system
take_lock
case $only in
    build) build_release ;;
    activate) activate ;;
    keep) keep ;;
    *)
        if [ -d /run/systemd/system ] && systemctl --quiet is-active pacewire-update.service; then
            fail "An update is under way. Run this again in half an hour, when it has been kept or undone."
        fi
        [ -n "$wheels" ] || add_system_packages
        add_user
        build_release
        pin_key
        activate
        keep
        step "Installed: $($home/current/bin/pacewire-agent --version)"
        [ -e $state/enrolment.toml ] || echo "Next, copy the enrolment file to the boot partition and restart the Pi." >&2
        ;;
esac
