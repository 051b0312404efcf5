#!/usr/bin/env bash
# Install this checkout on a node. Ray needs the same Python on every node, down to the patch level.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
venv=$HOME/.raymotion-venv

export PATH=$HOME/.local/bin:$PATH
command -v uv >/dev/null || curl -LsSf https://astral.sh/uv/install.sh | sh
[ -d "$venv" ] || uv venv --python 3.11.7 "$venv"
uv pip install --python "$venv" --constraint "$checkout/constraints.txt" --editable "${checkout}[cluster,h36m]"

# Ray runs its commands in a shell that reads this file.
settings="export PATH=$venv/bin:\$PATH RAYMOTION_ADDRESS=auto"
grep -qxF "$settings" ~/.bashrc || echo "$settings" >> ~/.bashrc
