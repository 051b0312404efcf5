# What `raymotion sweep diffusion` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
version: 5

widen: true

recipe:
  optimizer: adamw # Without weight decay, as in trial 0, it is Adam.

trials: 12
stopping: {rungs: [0.33], keep: 0.3, min_peers: 2}
seeds: 2
budgets:
  standard:
    trials: 16
    stopping: {rungs: [0.15, 0.5], keep: 0.25, min_peers: 2}

# A relative range multiplies the recipe's own value, which suits any dataset and budget.
parameters:
  k: {low: 0.25, high: 3, log: true, relative: true}
  neighbour_chance: {low: 0, high: 1}
  temperature: {low: 0.7, high: 2.5, log: true, relative: true}
  input_noise: {low: 0.25, high: 5, log: true, relative: true}
  signal: {low: 0.2, high: 2, log: true, relative: true}
  learning_rate: {low: 0.33, high: 3, log: true, relative: true}
  weight_decay: [0, 0.01, 0.03, 0.1, 0.3]
  speed: {low: 0, high: 0.3}
