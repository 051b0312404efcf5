#!/usr/bin/env bash
# Sweep methods on HumanEva-I with shortened runs, and confirm one point of each at the standard budget's length.
# Usage, from the checkout's root: benchmarks/humaneva.sh DATA METHOD...
set -euo pipefail

data=$1
shift
for method in "$@"; do
  # A shortened run would not choose bf16 and compilation by itself.
  fast=(--set precision=bf16 --set compile=always)
  case $method in
    gsps) pick=diverse epochs=36 short=(--set epochs=8 "${fast[@]}") ;;
    dlow) pick="best ade with apd>=4.855" epochs=16 short=(--set epochs=5 "${fast[@]}") ;;
    divsamp)
      pick="best ade with apd>=5.3" epochs=16
      short=(--set epochs=5 "${fast[@]}" --set "cvae.weights={limb: 200, angle: 10, first_frame: 200}")
      ;;
    hit-dvae) pick=diverse epochs=28 short=(--set epochs=6) ;;
    lcp-vae) pick=accurate epochs=30 short=(--set epochs=10) ;;
    *) echo "Error: unknown method '$method'." >&2 && exit 2 ;;
  esac
  raymotion sweep "$method" --data "$data" --budget standard --space "search_spaces/humaneva/$method.yaml" \
    "${short[@]}" --name "$method" --concurrent 1
  raymotion confirm "$method" --pick "$pick" --no-baseline --set "epochs=$epochs" --concurrent 1
done
