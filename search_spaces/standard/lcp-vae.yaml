# What `raymotion sweep lcp-vae --budget standard` searches.
trials: 4
report: [context, quality]

parameters:
  weights.kl: {low: 0.1, high: 2, log: true, relative: true} # β
  kl_midpoint: {low: 0.2, high: 0.7}
