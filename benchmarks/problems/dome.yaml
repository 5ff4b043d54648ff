# A membrane over a paraboloid that is off the centre of a cube, in any d from 2.
d: 3
domain: {shape: box, lower: -1, upper: 1}
define:
  k: max(d - 2, 1)
  s: sum((X - linspace(-0.15, 0.2, d))^2)
  # s on the boundary, so that the boundary's formula is not the solution inside.
  b: s + 3*prod(1 - X^2)
obstacle: 1 - 2*s
boundary: 0.5 - where(d > 2, (1 - (4*b)^(-k/2))/k, log(4*b)/2)
exact: where(s < 0.25, 1 - 2*s, 0.5 - where(d > 2, (1 - (4*s)^(-k/2))/k, log(4*s)/2))
