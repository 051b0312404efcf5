# `raymotion sweep diffusion --space losses`: each loss term switched off in turn.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  weights.limb: [0]
