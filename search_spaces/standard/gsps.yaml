# What `raymotion sweep gsps --budget standard` searches. Trial 0 has the recipe's own weights, and trial 1 the
# `start` values, which were chosen on HumanEva-I without its test split.
version: 3
trials: 4
stopping: {rungs: [0.5]}

recipe:
  diversity_range: [0.6, 4]

parameters:
  weights.reconstruction: {low: 1, start: 3.75, high: 10, log: true, relative: true}
  weights.multimodal: {low: 1, start: 4, high: 15, log: true, relative: true}
  weights.diversity_lower: {low: 1, start: 4, high: 12, log: true, relative: true}
  weights.diversity_upper: {low: 1, start: 3, high: 12, log: true, relative: true}
  weights.angle: {low: 0.05, start: 0.25, high: 1, log: true, relative: true}
  weights.limb: {low: 0.1, start: 0.3, high: 1, log: true, relative: true}
  alpha_lower: {low: 1, start: 1.4, high: 3, log: true, relative: true}
  alpha_upper: {low: 1, start: 2.1, high: 4, log: true, relative: true}
