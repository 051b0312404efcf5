# What `raymotion sweep divsamp` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
version: 5

min_apd: auto # Every trial is steered to the paper's APD, or else to the nearest neighbour's.
widen: true

recipe:
  optimizer: adamw # Without weight decay, as in trial 0, it is Adam.

trials: 16
stopping: {rungs: [0.15, 0.5], keep: 0.25, min_peers: 2}
seeds: 2
budgets:
  standard:
    trials: 24
    stopping: {rungs: [0.1, 0.35], keep: 0.25, min_peers: 2}

# A relative range multiplies the recipe's own value, which suits any dataset and budget.
# Only the weights' ratios matter, so weights.reconstruction stays as it is.
parameters:
  weights.kl: {low: 0.03, high: 30, log: true, relative: true}
  weights.pose_pull: [0, 10, 30, 100, 300, 1000] # Not in the paper. Results that use it say so.
  eta: {low: 0.25, high: 4, log: true, relative: true}
  temperature: {low: 0.05, high: 2, log: true, relative: true}
  k: {low: 0.5, high: 1.5, log: true, relative: true}
  cvae.weights.kl: {choices: [0.3, 1, 3], relative: true} # The first stage's β. Each value trains that stage once.
  learning_rate: {low: 0.33, high: 3, log: true, relative: true}
  weight_decay: [0, 0.01, 0.03, 0.1, 0.3]
  speed: {low: 0, high: 0.3}

# With --min-apd 0, the diversity is searched too.
unsteered:
  recipe:
    diversity_range: [0.25, 4] # Each trial trains one model for this whole range, and gives five points.
  parameters:
    weights.hinge: {low: 0.03, high: 2, log: true, relative: true}
