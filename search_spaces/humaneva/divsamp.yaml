# Narrow ranges for a short divsamp sweep on HumanEva-I, chosen from validation scores.
trials: 8
startup_trials: 5

# The sampler has no limb term, and its bones are off by over 10% at the paper's diversity.
constraints:
  limb_stretch: {max: 12}

parameters:
  weights.hinge: {low: 0.27, high: 0.48, log: true, relative: true}
  weights.kl: {low: 0.02, high: 0.2, log: true, relative: true}
  eta: {low: 0.8, high: 2.5, log: true, relative: true}
  temperature: {low: 0.12, high: 0.3, log: true, relative: true}
