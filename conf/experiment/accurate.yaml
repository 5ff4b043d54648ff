# @package _global_
# For any problem: more time, smaller errors.
defaults:
  - override /optimizer: soap

train:
  steps: 8000
