# The Dirichlet energy, with a penalty for crossing the obstacle.
functional: energy_penalty
log: false
penalty: 1000
