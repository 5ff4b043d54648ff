# @package _global_
# For any problem: more time, smaller errors.
defaults:
  - override /optimizer: soap

architecture:
  # Whichever of the network and its grid correction has the smaller bound is the answer.
  grid_above: 0
loss:
  far_weight: 0.7
optimizer:
  # At these errors the optimizer's noise dominates, and it settles only while the rate is small.
  decay: 2
train:
  steps: 8000
