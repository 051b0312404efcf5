# What `raymotion sweep divsamp` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
trials: 14

parameters:
  weights.hinge: {low: 0.05, high: 2, log: true, relative: true}
  weights.reconstruction: {low: 0.5, high: 4, log: true, relative: true}
  weights.kl: {low: 0.5, high: 50, log: true, relative: true}
  eta: {low: 0.2, high: 1.5, log: true, relative: true}
  temperature: {low: 0.3, high: 2, log: true}
  bases: {low: 10, high: 80, log: true}
  k: {low: 0.5, high: 1.5, log: true, relative: true}
