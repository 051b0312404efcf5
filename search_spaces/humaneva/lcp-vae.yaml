# Narrow ranges for a short lcp-vae sweep on HumanEva-I, chosen from validation scores.
trials: 7
startup_trials: 5

parameters:
  weights.kl: {low: 0.05, high: 0.7, log: true, relative: true}
  kl_midpoint: {low: 0.2, high: 0.7}
