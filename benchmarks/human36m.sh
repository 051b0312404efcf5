#!/usr/bin/env bash
# Fill in the table of results for Human3.6M, with the default commands. docs/results.md gives the expected cost.
# Usage: benchmarks/human36m.sh DATA [METHOD...]
# DATA is your licensed copy, in any layout that docs/data.md lists. The table goes to results/published/human36m.
# BUDGET is `standard` unless you set it. SWEEP_OPTIONS and CONFIRM_OPTIONS are added to those two commands.
# Repeating the command resumes it.
set -euo pipefail
[ $# -ge 1 ] || { echo "Usage: $0 DATA [METHOD...]" >&2; exit 2; }

data=$1
shift
[ $# -gt 0 ] || set -- dlow gsps divsamp hit-dvae lcp-vae anchors diffusion
read -ra sweep_options <<<"${SWEEP_OPTIONS:-}"
read -ra confirm_options <<<"${CONFIRM_OPTIONS:-}"

raymotion train nearest-neighbour --data "$data" --full --name h36m-neighbours
for protocol in dlow gsps divsamp; do
  scoring=(--data "$data" --metrics standard --protocol "$protocol")
  raymotion evaluate zero-velocity "${scoring[@]}" --name zero-velocity
  raymotion evaluate "${RAYMOTION_WORKSPACE:-results}/runs/h36m-neighbours" "${scoring[@]}" --name nearest-neighbour
done
for method in "$@"; do
  raymotion sweep "$method" --data "$data" --budget "${BUDGET:-standard}" --name "h36m-$method" "${sweep_options[@]}"
  raymotion confirm "h36m-$method" "${confirm_options[@]}"
  raymotion compare "h36m-$method" zero-velocity nearest-neighbour --publish results/published/human36m
done
