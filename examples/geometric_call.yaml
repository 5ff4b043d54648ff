# An American call on the geometric mean of d assets. The example is that of Sirignano and
# Spiliopoulos (arXiv:1708.07469). It reduces to one asset, which the solver is not told.
# For d = 3, 20 and 100 the value is 10.71922, 10.03334 and 9.93524, and the deltas sum to 0.5105,
# 0.5029 and 0.5018.
d: 20
process: {model: black_scholes, start: 100, volatility: 0.25, correlation: 0.75, dividend: 0.02}
maturity: 2
payoff: max(exp(sum(log(X))/d) - 100, 0)
