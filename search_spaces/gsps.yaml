# What `raymotion sweep gsps` searches. Copy this file, change it, and pass it with --space.
version: 2

# Each trial trains one model for a whole range of diversity, and so gives five points.
recipe:
  diversity_range: [0.4, 15.6]

objectives:
  apd: maximize
  ade: minimize

# APD rewards skeletons that fly apart, so a point beyond these bounds is kept off the front.
constraints:
  limb_stretch: {max: 10}

sampler: gp
trials: 12
stopping: {rungs: [0.5]}

# A relative range multiplies the recipe's own value, which suits the dataset's scale.
parameters:
  weights.multimodal: {low: 0.25, high: 3, log: true, relative: true}
  weights.diversity_lower: {low: 0.25, high: 4, log: true, relative: true}
  weights.diversity_upper: {low: 0.25, high: 4, log: true, relative: true}
  weights.angle: {low: 0.02, high: 2, log: true, relative: true}
  weights.limb: {low: 0.25, high: 4, log: true, relative: true}
  alpha_lower: {low: 0.5, high: 3, log: true, relative: true}
  alpha_upper: {low: 0.5, high: 3, log: true, relative: true}
  k: {low: 0.7, high: 1.3, relative: true}
