# What `raymotion sweep nearest-neighbour` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
trials: 10

parameters:
  stride: {low: 2, high: 100, log: true}
  frames: {low: 0.01, high: 1, relative: true}
