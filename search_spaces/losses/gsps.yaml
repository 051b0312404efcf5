# `raymotion sweep gsps --space losses`: each loss term switched off in turn.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  weights.pose_prior: [0]
  weights.angle: [0]
  weights.diversity_lower: [0]
  weights.diversity_upper: {tied_to: weights.diversity_lower, relative: true}
  weights.reconstruction: [0]
  weights.multimodal: [0]
