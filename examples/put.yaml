# An American put on one asset, the first in the table of Longstaff and Schwartz (2001).
# Its value is 4.48668 and its delta -0.6968; benchmarks/one_asset.py has a tree that gives them.
d: 1
process: {model: black_scholes, start: 36, volatility: 0.2}
rate: 0.06
maturity: 1
payoff: max(40 - x, 0)
