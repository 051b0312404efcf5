# What `raymotion sweep hit-dvae --space wide` searches: every weight, for a sweep of many trials.
trials: 40
startup_trials: 8

parameters:
  weights.reconstruction: {low: 0.33, high: 3, log: true, relative: true}
  weights.multimodal: {low: 0.33, high: 4, log: true, relative: true}
  weights.diversity_lower: {low: 0.33, high: 300, log: true, relative: true}
  weights.diversity_upper: {low: 0.33, high: 300, log: true, relative: true}
  weights.limb: {low: 0.5, high: 4, log: true, relative: true}
  weights.angle: {low: 0.25, high: 4, log: true, relative: true}
  weights.pose_prior: {low: 0.25, high: 4, log: true, relative: true}
  weights.kl_z: {low: 0.25, high: 4, log: true, relative: true}
  weights.kl_w: {low: 0.25, high: 4, log: true, relative: true}
  alpha_lower: {low: 0.5, high: 3, log: true, relative: true}
  alpha_upper: {low: 0.5, high: 3, log: true, relative: true}
  k: {low: 0.5, high: 1.5, relative: true}
