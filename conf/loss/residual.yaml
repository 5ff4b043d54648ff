# The square of min(-Laplacian(u) - f, u - g).
functional: residual
log: true
