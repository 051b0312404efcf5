# What `raymotion sweep divsamp --space wide` searches: every weight, for a sweep of many trials.
version: 2

# Each trial trains one model for a whole range of diversity, and so gives five points.
recipe:
  diversity_range: [0.25, 4]
trials: 40
startup_trials: 8

parameters:
  weights.hinge: {low: 0.05, high: 2, log: true, relative: true}
  weights.reconstruction: {low: 0.5, high: 4, log: true, relative: true}
  weights.kl: {low: 0.5, high: 50, log: true, relative: true}
  eta: {low: 0.2, high: 1.5, log: true, relative: true}
  temperature: {low: 0.3, high: 2, log: true}
  bases: {low: 10, high: 80, log: true}
  k: {low: 0.5, high: 1.5, log: true, relative: true}
  weights.pose_pull: {low: 3, high: 1000, log: true} # Not in the paper. Results that use it say so.
