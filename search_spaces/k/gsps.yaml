# `raymotion sweep gsps --space k`: K, the number of samples in training, alone.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  k: {choices: [0.5, 0.75, 1.5], relative: true}
