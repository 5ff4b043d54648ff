# A call on the best of d assets, with nine dates. For d = 2 the value is 13.902.
# The 95% intervals of Becker, Cheridito and Jentzen (arXiv:1804.05394), as others quote them:
# d = 5: 26.138 to 26.174; d = 10: 38.300 to 38.367; d = 20: 51.549 to 51.803; d = 50: 69.560 to 69.945.
d: 20
process: {model: black_scholes, start: 100, volatility: 0.2, dividend: 0.1}
rate: 0.05
maturity: 3
exercise: 9
payoff: max(max(X) - 100, 0)
