# `raymotion sweep anchors --space k`: K, the number of samples in training, alone.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  k: {choices: [0.2, 0.5, 2], relative: true}
