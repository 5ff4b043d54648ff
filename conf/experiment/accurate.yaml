# @package _global_
# For any problem: more time, smaller errors.
defaults:
  - override /optimizer: soap

optimizer:
  # At these errors the optimizer's noise dominates, and it settles only while the rate is small.
  decay: 2
train:
  steps: 8000
