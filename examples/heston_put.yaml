# An American put under Heston's model. x is the price and y its variance.
# Ikonen and Toivanen's values, as QuantLib's tests quote them, are 2.00000, 1.10763, 0.520038,
# 0.213681 and 0.082046 for a start at x = 8, 9, 10, 11 and 12.
d: 2
process:
  model: diffusion
  start: [10, 0.0625]
  drift: [0.1*x, 5*(0.16 - y)]
  volatility: ["x*sqrt(max(y, 0))", "0.9*sqrt(max(y, 0))"]
  correlation: 0.1
rate: 0.1
maturity: 0.25
payoff: max(10 - x, 0)
