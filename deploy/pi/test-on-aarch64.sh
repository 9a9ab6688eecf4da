#!/usr/bin/env bash
# Runs the kernels' tests on the Pi's processor, emulated. It checks results, not speed.
# Needs Debian with qemu-user-static and pip. It installs nothing, and needs no root.
#
#   deploy/pi/test-on-aarch64.sh [PYTEST ARGUMENTS]
#
# AARCH64_ROOT names a folder in which to keep the downloads and the compiled kernels for the next run.
set -euo pipefail
cd "$(dirname "$0")/../.."

qemu=$(command -v qemu-aarch64-static) || {
    echo "qemu-aarch64-static is missing. Install Debian's qemu-user-static." >&2
    exit 1
}
root=${AARCH64_ROOT:-}
if [ -z "$root" ]; then
    root=$(mktemp -d)
    trap 'rm -rf "$root"' EXIT
fi
mkdir -p "$root"
root=$(realpath "$root")

unpack_debian_python() {
    mkdir -p "$root/apt/lists/partial" "$root/apt/archives/partial"
    touch "$root/apt/status"
    local apt=(
        apt-get --quiet --quiet -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o "Dir::State=$root/apt" -o "Dir::State::status=$root/apt/status" -o "Dir::Cache=$root/apt"
        -o "APT::Sandbox::User=$(id -un)" -o Debug::NoLocking=true
    )
    "${apt[@]}" update
    "${apt[@]}" install --yes --download-only --no-install-recommends python3 libstdc++6
    for package in "$root"/apt/archives/*.deb; do dpkg --extract "$package" "$root/system"; done
    # Newer releases keep the loader under /usr alone.
    [ -e "$root/system/lib" ] || ln -s usr/lib "$root/system/lib"
}

# Tests that start Python again need a program that this computer can run.
printf '#!/usr/bin/env bash\nexec %q -L %q %q "$@"\n' "$qemu" "$root/system" "$root/system/usr/bin/python3" >"$root/python"
chmod +x "$root/python"
python() { "$root/python" "$@"; }

if [ ! -e "$root/ready" ]; then
    unpack_debian_python
    version=$(python -c 'import sys; print(*sys.version_info[:2], sep=".")')
    deploy/pi/download-wheels.sh --python "$version" "$root/wheels" pytest pytest-timeout hypothesis pandas
    python3 -m pip install --quiet --no-deps --no-compile --target "$root/packages" --python-version "$version" \
        --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 --only-binary :all: "$root"/wheels/*.whl
    rm -rf "$root"/packages/pacewire*
    touch "$root/ready"
fi

export PYTHONPATH="$PWD/agent:$PWD/server:$root/packages" PYTHONNOUSERSITE=1
export NUMBA_CACHE_DIR="$root/kernels" PYTHONPYCACHEPREFIX="$root/bytecode"
unset OPENBLAS_CORETYPE
python -c 'import platform, numba; print(platform.machine(), "Python", platform.python_version(), "numba", numba.__version__)'
[ $# -gt 0 ] || set -- -m "not slow" tests/agent/measures/test_{kernels,measurer,segments,calibrated,patterns}.py tests/agent/protocol
python -c 'import sys, pytest; sys.executable = sys.argv.pop(1); sys.exit(pytest.main())' "$root/python" \
    -p no:cacheprovider --timeout 0 "$@"
