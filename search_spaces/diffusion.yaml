# What `raymotion sweep diffusion` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
trials: 12

parameters:
  k: {low: 0.25, high: 3, log: true, relative: true}
  neighbour_chance: {low: 0, high: 1}
  temperature: {low: 0.7, high: 2.5, log: true, relative: true}
  input_noise: {low: 0.25, high: 5, log: true, relative: true}
  signal: {low: 0.2, high: 2, log: true, relative: true}
