# What `raymotion sweep lcp-vae --space wide` searches: every weight, for a sweep of many trials.
recipe: {optimizer: adamw}
widen: true
trials: 40

parameters:
  weights.kl: {low: 0.1, high: 5, log: true, relative: true} # β
  kl_midpoint: {low: 0.05, high: 0.7}
  kl_steepness: {low: 5, high: 50, log: true}
  latent: {low: 0.25, high: 2, log: true, relative: true}
  weights.history: {low: 0.25, high: 4, log: true, relative: true}
  teacher_forcing: {low: 0, high: 0.8}
  learning_rate: {low: 0.33, high: 3, log: true, relative: true}
  weight_decay: [0, 0.01, 0.03, 0.1, 0.3]
  speed: {low: 0, high: 0.3}
