version: 1
method: dlow
budget: standard
whole: true
recipe:
  epochs: 16
  samples_per_epoch: 1000
  batch_size: 8
  learning_rate: 0.002
  hold: 0.2
  clip_norm: null
  rotation: 20.0
  mirror: 0.0
  averaging: 0.0
  precision: auto
  compile: always
  sync_norm: gpu
  k: 50
  sigma: 20.0
  maps: diagonal
  control: null
  width: 64
  hidden:
  - 256
  weights:
    kl: 1.0
    diversity: 50.0
    reconstruction: 2.0
    similarity: 10.0
  cvae:
    epochs: 60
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
    weights:
      reconstruction: 1.0
      first_frame: 1000.0
      kl: 0.01
