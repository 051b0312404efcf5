# Narrow ranges for a short divsamp sweep on HumanEva-I, chosen from validation scores.
trials: 8
startup_trials: 5

parameters:
  eta: {low: 0.35, high: 0.7, log: true, relative: true}
  weights.hinge: {low: 0.25, high: 1, log: true, relative: true}
  weights.reconstruction: {low: 2, high: 6, log: true, relative: true}
  weights.kl: {low: 1, high: 30, log: true, relative: true}
  temperature: {low: 0.4, high: 1.2, log: true, relative: true}
