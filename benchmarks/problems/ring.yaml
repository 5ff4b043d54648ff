# An annulus given implicitly, far from the origin and in small units, under a ceiling.
d: 2
domain: {shape: implicit, inside: 0.001 < rho < 0.003, lower: [4.997, -0.003], upper: [5.003, 0.003]}
define:
  rho: norm(X - [5, 0])
  h: max(y/0.001 - 0.5, 0)
upper_obstacle: 300*log(rho/0.001)
force: 1e8*where(h > 0, 2, 1)
boundary: where(rho < 0.002, 0, 300*log(3)) - 100*h^2
exact: 300*log(rho/0.001) - 100*h^2
