# @package _global_
defaults:
  - override /obstacle: paraboloid

domain:
  shape: box
  lower: -1
  upper: 1
