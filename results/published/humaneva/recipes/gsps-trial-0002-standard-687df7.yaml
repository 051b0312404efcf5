version: 1
method: gsps
budget: standard
whole: true
recipe:
  epochs: 100
  samples_per_epoch: 2000
  batch_size: 32
  learning_rate: 0.01
  hold: 0.2
  clip_norm: 100.0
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
  alpha_lower: 20.684691664392663
  alpha_upper: 105.06703648764474
  frame_stride: 6
  weights:
    reconstruction: 7.505149031722844
    multimodal: 1.0
    diversity_lower: 20.753987246668295
    diversity_upper: 29.59982060947499
    pose_prior: 0.01
    angle: 26.54957448699664
    history: 100.0
    limb: 137.9366097769638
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
