version: 1
method: dlow
budget: standard
whole: true
recipe:
  epochs: 6
  samples_per_epoch: 1000
  batch_size: 8
  learning_rate: 0.002
  hold: 0.2
  clip_norm: null
  canonical_heading: true
  diversity_range:
  - 0.4
  - 4.0
  rotation: 20.0
  mirror: 0.0
  averaging: 0.0
  precision: auto
  compile: auto
  sync_norm: gpu
  k: 50
  sigma: 15.432160071844066
  maps: diagonal
  control: null
  width: 64
  hidden:
  - 256
  pull_slack: 0.15
  weights:
    kl: 0.2677748575050656
    diversity: 39.875944806967965
    reconstruction: 5.821359074638965
    similarity: 10.0
    pose_pull: 0.0
  cvae:
    epochs: 80
    samples_per_epoch: 3200
    batch_size: 64
    learning_rate: 0.003
    hold: 0.2
    clip_norm: null
    rotation: 20.0
    mirror: 0.0
    averaging: 0.0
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
      radius: 0.5
      min_gap: 0.01
    weights:
      reconstruction: 1.0
      first_frame: 1000.0
      kl: 0.01
