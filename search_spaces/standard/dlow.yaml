# What `raymotion sweep dlow --budget standard` searches. Trial 0 has the recipe's own weights, and trial 1 the
# `start` values, which were chosen on HumanEva-I without its test split.
version: 3
trials: 4
stopping: {rungs: [0.5]}

recipe:
  diversity_range: [0.4, 4]

parameters:
  weights.kl: {low: 0.2, start: 0.6, high: 2, log: true, relative: true}
  weights.diversity: {low: 0.4, start: 1, high: 2.5, log: true, relative: true}
  weights.reconstruction: {low: 0.7, start: 2, high: 6, log: true, relative: true}
  sigma: {low: 0.5, start: 1.2, high: 3, log: true, relative: true}
