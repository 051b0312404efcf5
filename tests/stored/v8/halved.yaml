version: 5
natural: true
constraints:
stopping: {rungs: [0.5], keep: 0.1, min_peers: 1}
finalists: 1
budgets: {quick: {trials: 8, seeds: 2}}
parameters:
  weights.kl: {choices: [0.5, 1, 2], relative: true}
