# `raymotion sweep divsamp --space losses`: each loss term switched off in turn.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  weights.hinge: [0]
  weights.reconstruction: [0]
  weights.kl: [0]
