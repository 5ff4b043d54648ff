# @package _global_
# arXiv:2508.19412, second example: 66,654 parameters.
defaults:
  - override /domain: slit
  - override /architecture: paper
  - override /loss: L
  - override /optimizer: paper
  - override /sampler: uniform

architecture:
  width: 150
  depth: 2
  # The paper gives only the total count. These widths are our choice, and reach it.
  multiplier_widths: [100, 105, 85]
  step_layer: 2
  step_width: 0.5
train:
  steps: 10000
  points: 4000
  chunk: 2000
