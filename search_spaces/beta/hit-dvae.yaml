# `raymotion sweep hit-dvae --space beta`: β, the weight of the KL divergence, alone.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  weights.kl_z: {choices: [0.01, 0.1, 10, 100], relative: true}
  weights.kl_w: {tied_to: weights.kl_z, relative: true}
