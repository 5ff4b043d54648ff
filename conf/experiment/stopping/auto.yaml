# @package _global_
# For any stopping problem: rounds of growing size, until the interval is narrow enough or the
# time is spent.
train:
  rounds: 100
  tolerance: 0.002
  seconds: 540
