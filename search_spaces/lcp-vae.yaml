# What `raymotion sweep lcp-vae` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
trials: 12
report: [context, quality]

parameters:
  weights.kl: {low: 0.1, high: 5, log: true, relative: true} # β
  kl_midpoint: {low: 0.05, high: 0.7}
  kl_steepness: {low: 5, high: 50, log: true}
  latent: {low: 0.25, high: 2, log: true, relative: true}
