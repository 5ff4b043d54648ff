# @package _global_
# Seconds: shows that a stopping problem runs. Its interval holds, but is wide.
process:
  steps: 32
train:
  steps: 160
  points: 1024
evaluation:
  points: 100000
