version: 1
method: dlow
budget: standard
whole: true
recipe:
  epochs: 14
  samples_per_epoch: 1000
  batch_size: 8
  accumulate: 1
  learning_rate: 0.0015198690209366132
  optimizer: adamw
  weight_decay: 0.3
  warmup: 0.0
  hold: 0.2
  decay: linear
  clip_norm: null
  canonical_heading: true
  diversity_range:
  - 0.25
  - 4.0
  balanced: true
  rotation: 20.0
  mirror: 0.0
  speed: 0.0
  jitter: 0.0
  averaging: 0.0
  ema_decay: 0.0
  draws: null
  precision: auto
  compile: auto
  sync_norm: gpu
  k: 100
  sigma: 19.04
  maps: diagonal
  control: null
  width: 64
  hidden:
  - 256
  pull_slack: 0.224
  weights:
    kl: 0.05000000000000001
    diversity: 50.0
    reconstruction: 32.0
    similarity: 10.0
    pose_pull: 1000.0
  cvae:
    epochs: 160
    samples_per_epoch: 3200
    batch_size: 64
    accumulate: 1
    learning_rate: 0.003
    optimizer: adam
    weight_decay: 0.0
    warmup: 0.0
    hold: 0.2
    decay: linear
    clip_norm: null
    balanced: true
    rotation: 20.0
    mirror: 0.0
    speed: 0.0
    jitter: 0.0
    averaging: 0.0
    ema_decay: 0.0
    precision: fp32
    compile: never
    sync_norm: gpu
    k: 1
    width: 96
    hidden:
    - 128
    latent: 16
    time_stride: 4
    residual: true
    neighbour_chance: 0.2
    neighbours:
      count: 1
      stride: 15
      radius: 0.486
      min_gap: 0.01
    weights:
      reconstruction: 1.0
      first_frame: 1000.0
      kl: 0.03
