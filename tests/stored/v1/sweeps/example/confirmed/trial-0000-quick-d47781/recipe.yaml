version: 1
method: cvae
budget: quick
whole: true
recipe:
  epochs: 2
  samples_per_epoch: 64
  batch_size: 32
  learning_rate: 0.004
  hold: 0.2
  clip_norm: null
  precision: fp32
  sync_norm: gpu
  k: 2
  width: 2
  hidden:
  - 2
  latent: 2
  time_stride: 5
  residual: true
  weights:
    reconstruction: 1.0
    first_frame: 1000.0
    kl: 0.1
