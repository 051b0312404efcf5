version: 1
method: gsps
budget: standard
whole: true
recipe:
  epochs: 36
  samples_per_epoch: 2000
  batch_size: 16
  learning_rate: 0.012
  hold: 0.2
  clip_norm: 100.0
  rotation: 12.201414615186932
  mirror: 0.0
  averaging: 0.0
  precision: bf16
  compile: always
  sync_norm: gpu
  k: 6
  parts:
  - lower
  - upper
  width: 64
  blocks: 2
  latent: 16
  dct_terms: 8
  alpha_lower: 22.641632925590745
  alpha_upper: 114.99999999999999
  frame_stride: 6
  weights:
    reconstruction: 2.0
    multimodal: 1.5687308907420312
    diversity_lower: 14.006837940605664
    diversity_upper: 25.0109619652908
    pose_prior: 0.01
    angle: 17.672652454723227
    history: 100.0
    limb: 149.16805080384145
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
