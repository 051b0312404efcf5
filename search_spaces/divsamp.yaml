# What `raymotion sweep divsamp` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
version: 2

# Each trial trains one model for a whole range of diversity, and so gives five points.
recipe:
  diversity_range: [0.25, 4]
trials: 12
stopping: {rungs: [0.5]}

parameters:
  weights.hinge: {low: 0.05, high: 2, log: true, relative: true}
  weights.reconstruction: {low: 0.5, high: 4, log: true, relative: true}
  weights.kl: {low: 0.5, high: 50, log: true, relative: true}
  eta: {low: 0.2, high: 1.5, log: true, relative: true}
  temperature: {low: 0.3, high: 2, log: true}
  k: {low: 0.5, high: 1.5, log: true, relative: true}
