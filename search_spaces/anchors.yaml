# What `raymotion sweep anchors` searches. Copy this file, change it, and pass it with --space.
# The objectives and constraints are the defaults, which gsps.yaml spells out.
trials: 12
stopping: {rungs: [0.5]}

parameters:
  weights.multimodal: {low: 0.25, high: 3, log: true, relative: true}
  weights.diversity: {low: 0.25, high: 4, log: true, relative: true}
  weights.pose_pull: {low: 0.25, high: 8, log: true, relative: true}
  alpha: {low: 0.5, high: 3, log: true, relative: true}
  learning_rate: {low: 0.4, high: 2, log: true, relative: true}
  k: {low: 1, high: 1.5, log: true, relative: true} # Fewer queries than samples would repeat futures.
