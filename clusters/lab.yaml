# Your own Linux machines, reached by SSH. Replace the addresses and the user, then run
# `ray up clusters/lab.yaml` from the root of the checkout. It restarts any Ray that this user runs on them.
cluster_name: raymotion-lab

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: me
  # The head logs in to the workers with a copy of this key, so make one for the purpose.
  ssh_private_key: ~/.ssh/raymotion

file_mounts:
  ~/raymotion: .
rsync_exclude: ["**/.git", "**/.git/**", "**/.venv", "**/.venv/**", "**/.env", "**/.env.*"]
rsync_filter: [.gitignore]

setup_commands:
  - bash ~/raymotion/clusters/install.sh

head_start_ray_commands:
  - ray stop
  # On a fixed list of machines, autoscaler v2 counts the head as a worker, and so starts one too few.
  - >-
    RAY_enable_autoscaler_v2=0 ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
