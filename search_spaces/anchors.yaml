# What `raymotion sweep anchors` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
version: 5

min_apd: auto # Every trial gets the diversity setting with the nearest neighbour's APD.
widen: true

trials: 12
stopping: {rungs: [0.33], keep: 0.3, min_peers: 2}
seeds: 2
budgets:
  standard:
    trials: 16
    stopping: {rungs: [0.15, 0.5], keep: 0.25, min_peers: 2}

# A relative range multiplies the recipe's own value, which suits any dataset and budget.
# Only the weights' ratios matter, so weights.reconstruction stays as it is.
parameters:
  weights.diversity: {low: 0.33, high: 3, log: true, relative: true}
  weights.pose_pull: {low: 0.25, high: 4, log: true, relative: true}
  alpha: {low: 0.5, high: 3, log: true, relative: true}
  winners: {low: 1, high: 8, log: true}
  k: {low: 1, high: 1.6, log: true, relative: true} # Fewer queries than samples would repeat futures.
  input_noise: {low: 0, high: 0.6}
  dropout: {low: 0, high: 0.3}
  learning_rate: {low: 0.33, high: 3, log: true, relative: true}
  weight_decay: [0, 0.01, 0.03, 0.1, 0.3]
  speed: {low: 0, high: 0.3}
