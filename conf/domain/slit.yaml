# @package _global_
# The paper's second example: the unit disc without the segment {0} x [0, 1].
defaults:
  - override /obstacle: two_peaks

d: 2
domain:
  shape: slit
