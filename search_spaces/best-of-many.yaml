# What `raymotion sweep best-of-many` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
trials: 8

parameters:
  weights.kl: {low: 0.25, high: 40, log: true, relative: true}
  weights.first_frame: {low: 0.03, high: 2, log: true, relative: true}
  k: {low: 0.5, high: 2, log: true, relative: true}
