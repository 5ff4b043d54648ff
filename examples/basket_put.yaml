# An American put on the mean of d assets. The example is that of Kovalov, Linetsky and Marcozzi.
# For d = 2 the value is 3.13964, and each delta -0.2300.
d: 5
process: {model: black_scholes, start: 100, volatility: 0.2, correlation: 0.5}
rate: 0.03
maturity: 0.25
payoff: max(100 - sum(X)/d, 0)
