# What `raymotion sweep anchors --budget standard` searches.
# The objectives are the defaults, which gsps.yaml spells out.
trials: 8
stopping: {rungs: [0.5]}

constraints:
  pose_outliers: {max: 10}

parameters:
  weights.diversity: {low: 0.4, high: 4, log: true, relative: true}
  weights.pose_pull: {low: 0.25, high: 4, log: true, relative: true}
  alpha: {low: 0.5, high: 3, log: true, relative: true}
  learning_rate: {low: 0.4, high: 2.5, log: true, relative: true}
  input_noise: {low: 0, high: 0.6}
  speed: {low: 0, high: 0.4}
  winners: {low: 1, high: 8, log: true}
