# @package _global_
# For any stopping problem: more time, a narrower interval.
process:
  steps: 256
train:
  steps: 5000
  points: 4096
evaluation:
  points: 12000000
