# What `raymotion sweep dlow` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
version: 2

# Each trial trains one model for a whole range of diversity, and so gives five points.
recipe:
  diversity_range: [0.25, 4]
trials: 12
stopping: {rungs: [0.5]}

parameters:
  weights.kl: {low: 0.25, high: 8, log: true, relative: true} # β
  weights.diversity: {low: 0.15, high: 2, log: true, relative: true} # λd
  weights.reconstruction: {low: 0.5, high: 8, log: true, relative: true} # λr
  sigma: {low: 0.33, high: 3, log: true, relative: true} # σd
  k: {low: 0.4, high: 2, log: true, relative: true}
