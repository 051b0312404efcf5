# `raymotion sweep hit-dvae --space losses`: each loss term switched off in turn.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  weights.multimodal: [0]
  weights.diversity_lower: [0]
  weights.diversity_upper: {tied_to: weights.diversity_lower, relative: true}
  weights.limb: [0]
  weights.angle: {tied_to: weights.limb, relative: true}
  weights.pose_prior: {tied_to: weights.limb, relative: true}
