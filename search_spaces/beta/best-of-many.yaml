# `raymotion sweep best-of-many --space beta`: β, the weight of the KL divergence, alone.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  weights.kl: {choices: [0.01, 0.1, 10, 100], relative: true}
