# A CPU head, and spot GPU workers that scale to zero. docs/clusters.md walks through it.
# Deploy aws-stack.yaml once, and then run `ray up clusters/aws.yaml` from the root of the checkout.
# The head may only manage a cluster whose name begins with "raymotion".
cluster_name: raymotion
max_workers: 2
upscaling_speed: 2
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  availability_zone: us-west-2a,us-west-2b,us-west-2c
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 4}
    node_config:
      InstanceType: m6i.xlarge
      # The stack makes these. The template gives the node its security group.
      LaunchTemplate: &template {LaunchTemplateName: raymotion, Version: $Latest}
      IamInstanceProfile: {Name: raymotion-head}
      # AWS resolves this to its latest Deep Learning Base image, in any region.
      ImageId: &image resolve:ssm:/aws/service/deeplearning/ami/x86_64/base-oss-nvidia-driver-gpu-ubuntu-24.04/latest/ami-id
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 150, VolumeType: gp3, Encrypted: true}

  # These take 8 vCPUs of the quota "All G and VT Spot Instance Requests".
  one_gpu:
    min_workers: 0
    max_workers: 2
    resources: {CPU: 4, GPU: 1}
    node_config: &worker
      InstanceType: g5.xlarge
      ImageId: *image
      BlockDeviceMappings: *disk
      InstanceMarketOptions: {MarketType: spot}
      LaunchTemplate: *template
      IamInstanceProfile: {Name: raymotion-worker}

  # For --workers 2 to 4 on one node. Each takes 48 vCPUs of that quota, so raise max_workers once you have it.
  four_gpus:
    min_workers: 0
    max_workers: 0
    resources: {CPU: 48, GPU: 4}
    node_config:
      <<: *worker
      InstanceType: g5.12xlarge

file_mounts:
  ~/raymotion: .
rsync_exclude: ["**/.git", "**/.git/**", "**/.venv", "**/.venv/**", "**/.env", "**/.env.*"]
rsync_filter: [.gitignore]

setup_commands:
  - bash ~/raymotion/clusters/install.sh
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port=6379 --object-manager-port=8076 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --object-manager-port=8076
