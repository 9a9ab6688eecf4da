#!/usr/bin/env bash
# Fills a folder with all that `install.sh --wheels` needs on a Pi with no network. Run it on any computer with pip.
#
#   deploy/pi/download-wheels.sh [--python VERSION] [--machine NAME] FOLDER [FURTHER PACKAGES]
#
# VERSION is the Pi's: 3.13 (the default) on Raspberry Pi OS trixie, 3.11 on bookworm.
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
version=3.13 machine=aarch64

while [ $# -gt 1 ]; do
    case $1 in
        --python) version=$2 ;;
        --machine) machine=$2 ;;
        *) break ;;
    esac
    shift 2
done
if [ $# -eq 0 ] || [[ $1 == -* ]]; then
    sed -n '2,/^set /s/^# \?//p' "$0" >&2
    exit 2
fi
folder=$1
shift

# pip takes each name literally, so list every C library from the oldest that wheels use to bookworm's.
platforms=(--platform "manylinux2014_$machine")
for minor in {17..36}; do platforms+=(--platform "manylinux_2_${minor}_$machine"); done

mkdir -p "$folder"
rm -f "$folder"/pacewire-*.whl
python3 -m pip wheel --quiet --no-deps --wheel-dir "$folder" "$project"
download=(python3 -m pip download --quiet --dest "$folder" --only-binary :all: --python-version "$version" "${platforms[@]}")
# Left to find the dependencies, pip would pick those of this computer's Python and system.
"${download[@]}" --no-deps --requirement "$project/deploy/pi/requirements.txt"
[ $# -eq 0 ] || "${download[@]}" --constraint "$project/deploy/pi/requirements.txt" "$@"
echo "$folder holds the agent for Python $version on $machine ($(du -sh "$folder" | cut -f1))." >&2
