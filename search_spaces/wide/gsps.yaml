# What `raymotion sweep gsps --space wide` searches: every weight, for a sweep of many trials.
version: 2

# Each trial trains one model for a whole range of diversity, and so gives five points.
recipe:
  diversity_range: [0.4, 15.6]
trials: 40
startup_trials: 8

parameters:
  weights.reconstruction: {low: 0.33, high: 3, log: true, relative: true}
  weights.multimodal: {low: 0.25, high: 3, log: true, relative: true}
  weights.diversity_lower: {low: 0.25, high: 8, log: true, relative: true}
  weights.diversity_upper: {low: 0.25, high: 8, log: true, relative: true}
  weights.pose_prior: {low: 0.25, high: 4, log: true, relative: true}
  weights.angle: {low: 0.1, high: 2, log: true, relative: true}
  weights.history: {low: 0.25, high: 4, log: true, relative: true}
  weights.limb: {low: 0.25, high: 2, log: true, relative: true}
  alpha_lower: {low: 0.5, high: 3, log: true, relative: true}
  alpha_upper: {low: 0.5, high: 3, log: true, relative: true}
  k: {low: 0.7, high: 1.3, relative: true}
  weights.pose_pull: {low: 3, high: 1000, log: true} # Not in the paper. Results that use it say so.
