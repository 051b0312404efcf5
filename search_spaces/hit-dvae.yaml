# What `raymotion sweep hit-dvae` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
trials: 12

parameters:
  weights.multimodal: {low: 0.33, high: 4, log: true, relative: true}
  weights.diversity_lower: {low: 0.33, high: 300, log: true, relative: true}
  weights.diversity_upper: {low: 0.33, high: 300, log: true, relative: true}
  weights.limb: {low: 0.5, high: 4, log: true, relative: true}
  weights.kl_z: {low: 0.25, high: 4, log: true, relative: true}
  weights.kl_w: {low: 0.25, high: 4, log: true, relative: true}
  alpha_lower: {low: 0.5, high: 3, log: true, relative: true}
  alpha_upper: {low: 0.5, high: 3, log: true, relative: true}
  k: {low: 0.5, high: 1.5, relative: true}
