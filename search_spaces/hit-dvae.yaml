# What `raymotion sweep hit-dvae` searches. Copy this file, change it, and pass it with --space.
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
  weights.multimodal: {low: 0.25, high: 4, log: true, relative: true}
  weights.diversity_upper: {low: 0.25, high: 4, log: true, relative: true}
  weights.limb: {low: 0.25, high: 10, log: true, relative: true}
  weights.pose_pull: [0, 10, 30, 100, 300, 1000] # Not in the paper. Results that use it say so.
  weights.kl_z: {low: 0.05, high: 4, log: true, relative: true} # β
  weights.kl_w: {low: 0.1, high: 4, log: true, relative: true}
  alpha_lower: {low: 0.5, high: 4, log: true, relative: true}
  alpha_upper: {low: 0.5, high: 4, log: true, relative: true}
  k: {low: 0.5, high: 1.5, relative: true}
  learning_rate: {low: 0.33, high: 3, log: true, relative: true}
  weight_decay: [0, 0.01, 0.03, 0.1, 0.3]
  speed: {low: 0, high: 0.3}

# With --min-apd 0, the diversity is searched too.
unsteered:
  parameters:
    weights.diversity_lower: {low: 0.5, high: 1000, log: true, relative: true}
    weights.diversity_upper: {low: 0.5, high: 1000, log: true, relative: true}
