#!/usr/bin/env bash
# Sweep methods on HumanEva-I with shortened runs, and confirm one point of each at the standard budget's length.
# Usage, from the checkout's root: benchmarks/humaneva.sh DATA METHOD...
set -euo pipefail

data=$1
shift
for method in "$@"; do
  # A shortened run would not choose compilation by itself.
  case $method in
    gsps) pick="best ade with apd>=5.2" short=(--set epochs=32) ;;
    dlow) pick="best ade with apd>=4.855" short=(--set epochs=5 --set compile=always) ;;
    divsamp) pick="best ade with apd>=5.4" short=(--set epochs=12 --set compile=always) ;;
    hit-dvae) pick="best ade with apd>=4.721" short=(--set epochs=40) ;;
    lcp-vae) pick=accurate short=(--set epochs=10) ;;
    *) echo "Error: unknown method '$method'." >&2 && exit 2 ;;
  esac
  standard=("$method" --data "$data" --budget standard --set canonical_heading=false)
  epochs=$(raymotion recipe "${standard[@]}" | awk '$1 == "epochs:" { print $2 }')
  raymotion sweep "${standard[@]}" --space "search_spaces/humaneva/$method.yaml" "${short[@]}" --name "$method" \
    --concurrent 1
  raymotion confirm "$method" --pick "$pick" --no-baseline --set "epochs=$epochs" --concurrent 1
done
