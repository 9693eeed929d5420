#!/usr/bin/env bash
# Sets up Windows's Python under Wine in a folder, with this checkout's dependencies, and prints the command that runs it.
# On Debian it needs: apt install wine wine64 gcc-mingw-w64-x86-64-win32; and micromamba.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
mkdir -p "$1" && cd "$1"
here=$PWD
for program in wine x86_64-w64-mingw32-gcc micromamba; do
    command -v $program >/dev/null || { echo "$program is missing; see the top of $0" >&2; exit 1; }
done

cat >python <<EOF
#!/usr/bin/env bash
export WINEPREFIX="$here/prefix" WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="
export WINEPATH="Z:$here/conda/Library/bin" PYTHONPATH="Z:$root;Z:$root/server;Z:$root/clients" LC_ALL=C.UTF-8
exec wine "$here/conda/python.exe" "\$@"
EOF
chmod +x python

if [ ! ready -nt "$root/pyproject.toml" ]; then
    [ -d conda ] || CONDA_OVERRIDE_WIN=10 micromamba create --quiet --yes --platform win-64 --prefix "$here/conda" --channel conda-forge python=3.11
    packages=conda/Lib/site-packages
    "$root/.venv/bin/uv" pip compile --quiet --python-platform windows --python-version 3.11 --extra wake \
        "$root/pyproject.toml" <(echo -e "pytest\nhypothesis\nhttpx\nscipy\nsoxr\npsutil") --output-file requirements.txt
    "$root/.venv/bin/pip" install --quiet --upgrade --no-deps --no-compile --target $packages --platform win_amd64 \
        --python-version 3.11 --only-binary :all: --requirement requirements.txt

    # Wine 8 lacks the random numbers that Rust's wheels ask for, and hangs on the query for Windows's version.
    x86_64-w64-mingw32-gcc -shared -o conda/bcryptprimitives.dll -x c - -ladvapi32 <<'EOF'
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) { return RtlGenRandom(data, size); }
EOF
    cat >$packages/sitecustomize.py <<'EOF'
import platform


def no_wmi(*_):
    raise OSError("not under Wine")


platform._wmi_query = no_wmi
EOF
    WINEPREFIX="$here/prefix" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml=" wine winecfg -v win10
    touch ready
fi >&2
echo "$here/python"
