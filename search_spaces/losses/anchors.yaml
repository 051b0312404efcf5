# `raymotion sweep anchors --space losses`: each loss term switched off in turn.
version: 5
sampler: grid
one_at_a_time: true
finalists: all
seeds: 3
curves: true

parameters:
  weights.probability: [0]
  weights.multimodal: [0]
  weights.diversity: [0]
  weights.limb: [0]
  weights.pose_pull: [0]
