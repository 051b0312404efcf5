# `raymotion sweep divsamp --space alpha`: the length scale of the diversity term alone.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  eta: {choices: [0.125, 0.25, 0.5, 2], relative: true}
