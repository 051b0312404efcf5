version: 3
trials: 4
parameters:
  weights.limb: {low: 0.25, high: 4, log: true, relative: true, start: 0.5}
  k: {low: 2, high: 9, start: 6}
  hold: {low: 0.1, high: 0.9}
