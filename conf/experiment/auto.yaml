# @package _global_
# For any problem: rounds of growing size, until the tolerance is met or the time is spent.
train:
  rounds: 100
  tolerance: 0.02
  seconds: 540
