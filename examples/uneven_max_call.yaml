# A call on the best of d unequal, correlated assets, with nine dates. No reference value is known.
d: 20
process: {model: black_scholes, start: "linspace(110, 90, d)", volatility: "linspace(0.12, 0.5, d)", dividend: 0.1, correlation: 0.2}
rate: 0.05
maturity: 3
exercise: 9
payoff: max(max(X) - 100, 0)
