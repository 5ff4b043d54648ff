# @package _global_
# arXiv:2508.19412, first example, d = 20: 148,672 parameters.
defaults:
  - override /domain: ball
  - override /architecture: paper
  - override /loss: L
  - override /optimizer: paper
  - override /sampler: uniform

d: 20
obstacle:
  r0: 0.9
architecture:
  width: 150
train:
  steps: 14000
  points: 20000
  chunk: 1000
evaluation:
  uniform_points: 40000
