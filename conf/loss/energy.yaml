# The Dirichlet energy, with the obstacle built into u.
functional: energy
log: false
