# Oxygen in a tissue that is sealed at t = 0 (Crank and Gupta 1972).
# The last oxygen is gone at t = 0.1974.
d: 1
domain: {shape: box, lower: 0, upper: 1}
duration: 0.2
initial: (1 - x)^2/2
force: -1
obstacle: 0
boundary: {left: {flux: 0}, right: 0}
