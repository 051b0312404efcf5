# Narrow ranges for a short dlow sweep on HumanEva-I, chosen from validation scores.
trials: 8
startup_trials: 5

parameters:
  weights.kl: {low: 0.3, high: 1.5, log: true, relative: true}
  weights.diversity: {low: 0.6, high: 1.5, log: true, relative: true}
  weights.reconstruction: {low: 1, high: 3, log: true, relative: true}
  sigma: {low: 0.6, high: 1.5, log: true, relative: true}
  learning_rate: {low: 0.7, high: 2, log: true, relative: true}
