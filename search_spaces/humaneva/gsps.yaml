# Narrow ranges for a short gsps sweep on HumanEva-I, chosen from validation scores.
trials: 8
startup_trials: 5

parameters:
  weights.diversity_lower: {low: 1.5, high: 4, log: true, relative: true}
  weights.diversity_upper: {low: 1.5, high: 4, log: true, relative: true}
  alpha_lower: {low: 1.3, high: 2.3, log: true, relative: true}
  alpha_upper: {low: 1.3, high: 2.3, log: true, relative: true}
  weights.multimodal: {low: 0.7, high: 2, log: true, relative: true}
  weights.limb: {low: 0.25, high: 0.6, log: true, relative: true}
  weights.angle: {low: 0.1, high: 0.4, log: true, relative: true}
  rotation: {low: 0.6, high: 1.4, log: true, relative: true}
