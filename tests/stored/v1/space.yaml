version: 1
sampler: random
constraints:
parameters:
  weights.kl: {low: 0.5, high: 2, relative: true}
