# @package _global_
# A step takes several evaluations and fits its own points closely, hence fewer, larger steps.
optimizer:
  name: lbfgs
  lr: 1.0
  warmup: 0
  clip: null
train:
  steps: 500
  points: 2048
