# The paper's J_N.
functional: J
balanced: false
log: false
