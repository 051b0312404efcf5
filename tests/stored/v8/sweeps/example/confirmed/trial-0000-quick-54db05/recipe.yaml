version: 2
method: dlow
budget: quick
whole: true
recipe:
  epochs: 2
  samples_per_epoch: 16
  batch_size: 8
  accumulate: 1
  learning_rate: 0.004
  optimizer: adam
  weight_decay: 0.0
  warmup: 0.0
  hold: 0.2
  decay: linear
  clip_norm: null
  canonical_heading: true
  diversity_range:
  - 0.25
  - 4.0
  min_apd: null
  balanced: true
  rotation: 0.0
  mirror: 0.0
  speed: 0.0
  jitter: 0.0
  ema_decay: 0.0
  draws: null
  precision: auto
  compile: auto
  sync_norm: gpu
  k: 2
  sigma: 100.0
  maps: diagonal
  control: null
  map_noise: 0.0
  trains_with_noise: false
  width: 2
  hidden:
  - 2
  pull_slack: 0.15
  weights:
    kl: 1.0
    diversity: 25.0
    reconstruction: 2.0
    similarity: 10.0
    pose_pull: 0.0
  cvae:
    epochs: 2
    samples_per_epoch: 64
    batch_size: 32
    accumulate: 1
    learning_rate: 0.004
    optimizer: adam
    weight_decay: 0.0
    warmup: 0.0
    hold: 0.2
    decay: linear
    clip_norm: null
    balanced: true
    rotation: 0.0
    mirror: 0.0
    speed: 0.0
    jitter: 0.0
    ema_decay: 0.0
    precision: auto
    compile: auto
    sync_norm: gpu
    k: 2
    width: 2
    hidden:
    - 2
    latent: 2
    time_stride: 5
    residual: true
    neighbour_chance: 0.0
    neighbours:
      count: 1
      stride: 20
      radius: 0.5
      min_gap: 0.1
    weights:
      reconstruction: 1.0
      first_frame: 1000.0
      kl: 0.1
      pose_pull: 0.0
