#!/usr/bin/env bash
# Runs one raymotion command on one node or several, and requeues it at the time limit. Activate the environment, then:
#   sbatch clusters/slurm.sbatch sweep gsps --data h36m --budget paper --trials 40 --name first
# Options before the file's name, such as --nodes=4 or --partition=gpu, replace those below.
#SBATCH --job-name=raymotion
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --gpus-per-node=1
#SBATCH --mem=24G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

MOST_REQUEUES=20
unset RAY_ADDRESS RAYMOTION_ADDRESS
nodes=()
driver=""
is_out_of_time=false

start_ray() {
  # A token and a folder of this job's own keep other jobs on the same nodes out.
  RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
  RAY_TMPDIR=$(mktemp -d /tmp/raymotion-XXXXXXXX)
  export RAY_AUTH_TOKEN RAY_TMPDIR RAYMOTION_CLUSTER_FILE="$0"
  trap end_ray EXIT

  raymotion cluster node >/dev/null &
  nodes+=($!)
  until [ -s "$RAY_TMPDIR/ray/ray_current_cluster" ]; do
    kill -0 "${nodes[0]}" # The job fails if the head has died.
    sleep 1
  done
  RAYMOTION_ADDRESS=$(cat "$RAY_TMPDIR/ray/ray_current_cluster")
  export RAYMOTION_ADDRESS

  local others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    raymotion cluster node --address "$RAYMOTION_ADDRESS" >/dev/null &
  nodes+=($!)
}

end_ray() {
  if ((${#nodes[@]})); then
    kill -USR1 "${nodes[@]}" 2>/dev/null || true
    wait "${nodes[@]}" || true
    nodes=()
    srun --overlap --quiet rm -rf "$RAY_TMPDIR" 2>/dev/null || rm -rf "$RAY_TMPDIR"
  fi
}

pause() {
  [ -z "$driver" ] || kill -TERM "$driver" 2>/dev/null || true
}

trap pause TERM
trap 'is_out_of_time=true; pause' USR1

# On one node, raymotion starts a Ray of its own, which listens only on loopback.
if ((SLURM_JOB_NUM_NODES > 1)); then
  start_ray
fi
raymotion "$@" &
driver=$!

# A trapped signal ends `wait` early, so this waits until the driver is gone.
while kill -0 "$driver" 2>/dev/null; do
  wait "$driver" || true
done
status=0
wait "$driver" || status=$?
end_ray

if $is_out_of_time && ((status == 143 && ${SLURM_RESTART_COUNT:-0} < MOST_REQUEUES)); then
  echo "The time limit is near, so job $SLURM_JOB_ID is requeued." >&2
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
