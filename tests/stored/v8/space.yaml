version: 5
recipe: {diversity_range: [0.25, 4]}
sampler: random
constraints:
parameters:
  weights.kl: {low: 0.5, high: 2, relative: true}
