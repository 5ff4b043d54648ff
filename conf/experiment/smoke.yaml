# @package _global_
# Seconds: shows that a problem runs, not what its answer is.
train:
  steps: 100
  points: 256
evaluation:
  points: 4096
