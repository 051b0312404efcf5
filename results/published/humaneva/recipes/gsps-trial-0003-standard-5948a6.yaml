version: 1
method: gsps
budget: standard
whole: true
recipe:
  epochs: 24
  samples_per_epoch: 2000
  batch_size: 32
  learning_rate: 0.01
  hold: 0.2
  clip_norm: 100.0
  canonical_heading: true
  diversity_range:
  - 0.6
  - 4.0
  rotation: 15.0
  mirror: 0.0
  averaging: 0.0
  precision: auto
  compile: auto
  sync_norm: gpu
  k: 5
  parts:
  - lower
  - upper
  width: 96
  blocks: 2
  latent: 16
  dct_terms: 8
  alpha_lower: 17.837158236890865
  alpha_upper: 75.28724294660888
  frame_stride: 6
  pooled_angles: true
  pooled_neighbours: true
  pull_slack: 0.15
  weights:
    reconstruction: 10.006008901271162
    multimodal: 2.048911688367101
    diversity_lower: 12.319588028094607
    diversity_upper: 36.11250059973467
    pose_prior: 0.01
    angle: 17.762931722045156
    history: 100.0
    limb: 410.7477164501454
    pose_pull: 0.0
  neighbours:
    count: 6
    stride: 15
    radius: 0.5
    min_gap: 0.01
  prior:
    epochs: 8
    samples_per_epoch: 51200
    batch_size: 512
    learning_rate: 0.01
    hold: 0.2
    clip_norm: null
    noise: 0.01
