version: 4
recipe: {averaging: 0.05}
sampler: grid
constraints:
parameters:
  averaging: [0.1, 0]
