# @package _global_
# arXiv:2508.19412, first example, d = 10: 65,112 parameters.
defaults:
  - override /domain: ball
  - override /architecture: paper
  - override /loss: L
  - override /optimizer: paper
  - override /sampler: uniform

d: 10
obstacle:
  r0: 0.7
architecture:
  width: 100
train:
  steps: 10000
  points: 20000
  chunk: 2000
evaluation:
  uniform_points: 40000
