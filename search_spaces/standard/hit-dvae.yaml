# What `raymotion sweep hit-dvae --budget standard` searches. Trial 0 has the recipe's own weights, and trial 1 the
# `start` values, which were chosen on HumanEva-I without its test split.
version: 3
trials: 4
stopping: {rungs: [0.5]}

parameters:
  weights.multimodal: {low: 1, start: 2.7, high: 6, log: true, relative: true}
  weights.diversity_lower: {low: 100, start: 300, high: 800, log: true, relative: true}
  weights.diversity_upper: {low: 100, start: 300, high: 800, log: true, relative: true}
  weights.limb: {low: 2, start: 4.5, high: 10, log: true, relative: true}
  weights.kl_z: {low: 0.1, start: 0.3, high: 1, log: true, relative: true}
  alpha_lower: {low: 1, start: 2, high: 4, log: true, relative: true}
  alpha_upper: {low: 1, start: 1.7, high: 3, log: true, relative: true}
