# The paper's L_N.
functional: L
balanced: false
log: false
