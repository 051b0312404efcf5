# Narrow ranges for a short gsps sweep on HumanEva-I, chosen from validation scores.
trials: 8
startup_trials: 5

parameters:
  weights.reconstruction: {low: 2.3, high: 4, log: true, relative: true}
  weights.diversity_lower: {low: 2.3, high: 4.5, log: true, relative: true}
  weights.diversity_upper: {low: 2.3, high: 4.5, log: true, relative: true}
  alpha_lower: {low: 1.3, high: 2.2, log: true, relative: true}
  alpha_upper: {low: 1.3, high: 2.2, log: true, relative: true}
  weights.limb: {low: 0.25, high: 0.5, log: true, relative: true}
  weights.angle: {low: 0.1, high: 0.3, log: true, relative: true}
