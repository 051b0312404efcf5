# What `raymotion sweep dlow --space wide` searches: every weight, for a sweep of many trials.
version: 2

# Each trial trains one model for a whole range of diversity, and so gives five points.
recipe:
  diversity_range: [0.25, 4]
trials: 40
startup_trials: 8

parameters:
  weights.kl: {low: 0.25, high: 8, log: true, relative: true} # β
  weights.diversity: {low: 0.15, high: 2, log: true, relative: true} # λd
  weights.reconstruction: {low: 0.5, high: 8, log: true, relative: true} # λr
  sigma: {low: 0.33, high: 3, log: true, relative: true} # σd
  k: {low: 0.4, high: 2, log: true, relative: true}
  weights.pose_pull: {low: 3, high: 1000, log: true} # Not in the paper. Results that use it say so.
