#!/usr/bin/env bash
# Installs or upgrades the Pacewire server on Debian 12 or later. It is safe to run again.
# It makes no study and enables nothing: docs/deployment.md has the next steps.
set -euo pipefail
umask 022
here=$(cd "$(dirname "$0")" && pwd)

if [ "$(id -u)" -ne 0 ]; then
    echo "Error: This needs root. Run it with sudo." >&2
    exit 1
fi
apt-get update --quiet
DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends python3-venv libgomp1
id pacewire &>/dev/null ||
    useradd --system --user-group --home-dir /var/lib/pacewire --no-create-home --shell /usr/sbin/nologin pacewire
install --directory --owner pacewire --group pacewire --mode 700 /var/{lib,cache,backups}/pacewire

# The wheels are fetched first, so that a running study is down only while they are unpacked.
wheels=$(mktemp --directory)
trap 'rm -rf "$wheels"' EXIT
[ -x /opt/pacewire/bin/python ] || /usr/bin/python3 -m venv /opt/pacewire
pip=(/opt/pacewire/bin/python -m pip --quiet --disable-pip-version-check)
"${pip[@]}" wheel --wheel-dir "$wheels" "$(realpath "$here/../..")[server,postgres]"

running=()
if [ -d /run/systemd/system ]; then
    mapfile -t running < <(
        systemctl list-units --plain --no-legend --state=active,activating \
            pacewire.service pacewire-broker.service 'pacewire-worker@*' | cut -d ' ' -f 1
    )
fi
[ ${#running[@]} -eq 0 ] || systemctl stop "${running[@]}"
"${pip[@]}" install --no-index --no-deps --force-reinstall "$wheels"/*.whl
install --mode 755 "$here/pacewire" /usr/local/bin/
install --mode 644 "$here"/*.service "$here"/*.timer /etc/systemd/system/
for unit in "$here"/*.service; do
    install -D --mode 644 "$here/common.conf" "/etc/systemd/system/${unit##*/}.d/common.conf"
done
if [ -d /run/systemd/system ]; then systemctl daemon-reload; fi
[ ${#running[@]} -eq 0 ] || systemctl start "${running[@]}"
echo "Installed: $(/opt/pacewire/bin/pacewire --version)" >&2
