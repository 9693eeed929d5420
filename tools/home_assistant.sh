#!/usr/bin/env bash
# Installs Home Assistant into a folder, once, and prints the path of its Python. It needs micromamba and uv.
set -euo pipefail
folder=$(realpath -m "$1")
python=$folder/ha/bin/python

# Home Assistant would install these as it starts, and the check gives it no network.
requirements() {
    "$python" - <<'PYTHON'
import json, pathlib
import homeassistant
from homeassistant.const import Platform

waiting = {*Platform, "esphome", "wyoming", "template", "frontend", "analytics", "backup", "hardware", "zeroconf"}
seen = set()
while waiting := waiting - seen:
    seen.add(name := waiting.pop())
    manifest = json.loads(pathlib.Path(homeassistant.__path__[0], "components", name, "manifest.json").read_text())
    waiting |= {*manifest.get("dependencies", []), *manifest.get("after_dependencies", [])}
    print(*manifest.get("requirements", []), sep="\n")
PYTHON
}

if [[ ! -e $folder/installed ]]; then
    echo "Installing Home Assistant into $folder" >&2
    [[ -e $folder/py314 ]] || micromamba create --quiet --yes --prefix "$folder/py314" --channel conda-forge python=3.14 >&2
    uv venv --quiet --allow-existing --python "$folder/py314/bin/python" "$folder/ha"
    uv pip install --quiet --python "$python" "homeassistant==2026.12.*"
    # It does not start without its web pages, of which any version will do.
    unpin='s/^home-assistant-frontend==.*/home-assistant-frontend/'
    sed "$unpin" "$folder"/ha/lib/python3.14/site-packages/homeassistant/package_constraints.txt >"$folder/constraints.txt"
    requirements | sed "$unpin" | uv pip install --quiet --python "$python" --requirement - --constraint "$folder/constraints.txt"
    touch "$folder/installed"
fi
echo "$python"
