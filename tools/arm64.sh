#!/usr/bin/env bash
# Run this checkout on an emulated 64-bit ARM CPU. It needs Debian 12 and pip, and installs nothing.
#
#     tools/arm64.sh FOLDER                                the demo, and the tests of machine code
#     tools/arm64.sh FOLDER -m pfsgd_compile plan dubins   any arguments of Python
#
# The first use unpacks QEMU, Debian's arm64 Python and the aarch64 wheels into FOLDER (1.2 GB).
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${1:?give a folder for the emulator and its Python}"
folder=$(cd "$1" && pwd)
shift

unpack_debian() {
    local state=$folder/apt
    mkdir -p "$state/lists/partial" "$state/archives/partial"
    touch "$state/status"
    local apt=(apt-get -qq -o "Dir::State=$state" -o "Dir::State::status=$state/status"
        -o "Dir::Cache=$state" -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Debug::NoLocking=1 -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends python3 libstdc++6 libgomp1
    (cd "$state/archives" && apt-get -qq download qemu-user-static)
    for package in "$state"/archives/*.deb; do
        case $package in
            *qemu-user*) dpkg -x "$package" "$folder/qemu" ;;
            *) dpkg -x "$package" "$folder/root" ;;
        esac
    done
    [ -e "$folder/root/lib" ] || ln -s usr/lib "$folder/root/lib"
}

# Python takes this script for its own program, so the processes that it starts are emulated too.
write_launcher() {
    cat > "$folder/python" <<LAUNCHER
#!/bin/sh
export PYTHONHOME="$folder/root/usr" PYTHONPATH="\${PYTHONPATH:+\$PYTHONPATH:}$folder/packages"
exec "$folder/qemu/usr/bin/qemu-aarch64-static" -cpu neoverse-n1 -L "$folder/root" -0 "$folder/python" \\
    "$folder/root/usr/bin/python3" "\$@"
LAUNCHER
    chmod +x "$folder/python"
}

unpack_wheels() {
    "$folder/python" - "$checkout/pyproject.toml" > "$folder/requirements.txt" <<'PYTHON'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    print(*tomllib.load(file)["project"]["dependencies"], "hypothesis", "mpmath", "pytest", sep="\n")
PYTHON
    python3 -m pip install -q --target "$folder/packages" --only-binary :all: \
        --python-version "$("$folder/python" -c 'import sys; print(*sys.version_info[:2], sep=".")')" \
        --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 \
        -r "$folder/requirements.txt"
}

if [ ! -e "$folder/ready" ]; then
    unpack_debian
    write_launcher
    unpack_wheels
    touch "$folder/ready"
fi

cd "$checkout"
export PYTHONPATH=$checkout:$checkout/runtime PFSGD_CACHE_DIR=$folder/cache
[ $# -eq 0 ] || exec "$folder/python" "$@"
"$folder/python" -m pfsgd_compile run dubins
"$folder/python" -m pytest -q -p no:cacheprovider -k "not without_avx" \
    tests/native tests/maths tests/randomness tests/accuracy \
    tests/backend/test_operations.py tests/backend/test_path_gradient.py
