# Narrow ranges for a short hit-dvae sweep on HumanEva-I, chosen from validation scores.
trials: 7
startup_trials: 5

parameters:
  weights.diversity_lower: {low: 60, high: 300, log: true, relative: true}
  weights.diversity_upper: {low: 60, high: 300, log: true, relative: true}
  alpha_lower: {low: 1.5, high: 3, log: true, relative: true}
  alpha_upper: {low: 1.5, high: 3, log: true, relative: true}
  weights.multimodal: {low: 0.8, high: 3, log: true, relative: true}
  weights.kl_z: {low: 0.25, high: 0.8, log: true, relative: true}
  weights.limb: {low: 2, high: 5, log: true, relative: true}
