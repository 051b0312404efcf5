# `raymotion sweep anchors --space alpha`: the length scale of the diversity term alone.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  alpha: {choices: [0.25, 0.5, 2, 4], relative: true}
