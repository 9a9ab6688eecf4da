#!/usr/bin/env bash
# Installs or upgrades the Pacewire server on Debian 12 or later. It is safe to run again.
# It makes no study and enables nothing: docs/deployment.md has the next steps.
#
# A new release is built beside the old one. If it does not start, the old one runs again, with its database.
set -euo pipefail
umask 022
here=$(cd "$(dirname "$0")" && pwd)
root=${PACEWIRE_ROOT:-} # for the tests
current=$root/opt/pacewire releases=$root/opt/pacewire-releases data=$root/var/lib/pacewire
units=$root/etc/systemd/system spare=$root/var/cache/pacewire/before-upgrade.zip
release='' earlier='' saved='' running=()

fail() { echo "Error: $*" >&2 && exit 1; }
if_booted() { if [ -d "$root/run/systemd/system" ]; then "$@"; fi; }
as_service() { (umask 077 && cd "$data" && runuser -u pacewire -- "$@"); }
spare_database() { as_service "$earlier/bin/python" - "$1" study "$spare" <"$here/spare_database.py"; }

prepare_system() {
    apt-get update --quiet
    DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends python3-venv libgomp1
    id pacewire &>/dev/null ||
        useradd --system --user-group --home-dir /var/lib/pacewire --no-create-home --shell /usr/sbin/nologin pacewire
    mkdir -p "$releases" "$root"/var/{lib,cache,backups}/pacewire
    chmod 700 "$root"/var/{lib,cache,backups}/pacewire
    chown pacewire: "$root"/var/{lib,cache,backups}/pacewire
}

build_release() {
    release=$(mktemp --directory "$releases/XXXXXX")
    chmod 755 "$release"
    "$root/usr/bin/python3" -m venv "$release"
    "$release/bin/python" -m pip --quiet --disable-pip-version-check install "$(realpath "$here/../..")[server,postgres]"
    as_service "$release/bin/python" -c 'import pacewire.cli, pacewire.serving.running, pacewire.web.app'
    mkdir -p "$release/system"
    cp "$here"/{pacewire,common.conf} "$here"/*.service "$here"/*.timer "$release/system/"
    sync
}

note_earlier_release() {
    [ -e "$current" ] || return 0
    # Release 0.1.0 was installed in place. Its programs still find themselves through the link.
    if [ ! -L "$current" ]; then
        mkdir -p "$current/system"
        cp "$units"/pacewire*.{service,timer} "$units/pacewire.service.d/common.conf" \
            "$root/usr/local/bin/pacewire" "$current/system/"
        mv --no-target-directory "$current" "$releases/0.1.0"
        ln --symbolic "$releases/0.1.0" "$current"
    fi
    earlier=$(readlink "$current")
}

switch_to() {
    ln --symbolic --force --no-dereference "$1" "$current.next"
    mv --no-target-directory "$current.next" "$current"
    install -D --mode 755 "$1/system/pacewire" "$root/usr/local/bin/pacewire"
    install -D --mode 644 --target-directory "$units" "$1"/system/*.service "$1"/system/*.timer
    for unit in "$1"/system/*.service; do
        install -D --mode 644 "$1/system/common.conf" "$units/${unit##*/}.d/common.conf"
    done
    if_booted systemctl daemon-reload
}

services() { [ ${#running[@]} -eq 0 ] || systemctl "$1" "${running[@]}"; }

go_back() {
    set +e
    if [ -n "$earlier" ] && [ "$(readlink "$current")" != "$earlier" ]; then
        services stop
        switch_to "$earlier"
        [ -z "$saved" ] || spare_database put-back || fail "The database could not be put back. Its copy is $spare."
    fi
    rm -f "$spare"
    [ "$(readlink "$current")" = "$release" ] || rm -rf "$release"
    services start || fail "The upgrade failed, and the earlier release does not start: see journalctl -u pacewire."
    fail "The new release could not be installed. Whatever was there before is as it was."
}

[ "$(id -u)" -eq 0 ] || fail "This needs root. Run it with sudo."
prepare_system
trap go_back EXIT
build_release
mapfile -t running < <(
    if_booted systemctl list-units --plain --no-legend --state=active,activating \
        pacewire.service pacewire-broker.service 'pacewire-worker@*' | cut -d ' ' -f 1
)
services stop
note_earlier_release
if [ -n "$earlier" ] && [ -e "$data/study/study.toml" ]; then
    rm -f "$spare"
    spare_database save
    saved=yes
fi
switch_to "$release"
# This migrates the database, also for a study that was not running.
[ -z "$saved" ] || as_service "$release/bin/pacewire" user list study >/dev/null
services start
# A release that starts and at once falls over has failed too.
[ ${#running[@]} -eq 0 ] || sleep "${PACEWIRE_SETTLE_SECONDS:-20}"
for unit in "${running[@]}"; do
    systemctl --quiet is-active "$unit"
    [ "$(systemctl show --value --property=NRestarts "$unit")" = 0 ]
done
trap - EXIT
rm -f "$spare"
find "$releases" -mindepth 1 -maxdepth 1 ! -path "$release" -exec rm -rf {} +
echo "Installed: $("$current/bin/pacewire" --version)" >&2
