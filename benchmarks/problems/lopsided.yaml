# A capped Green function whose summit is well off the centre of its contact set.
d: 14
domain: {shape: ball, radius: 2}
define:
  a: 0.5*unit(1) - 0.3*unit(4)
  s: sum((X - a)^2)/0.6^2
  image: (4 - 2*dot(X, a) + r^2*dot(a, a)/4)/0.6^2
  tilt: 5*(x2 + x3)/0.6*max(1 - s, 0)^3
  u: where(s < 1, 1 + (d - 2)/2*(1 - s) + tilt/2, s^(1 - d/2)) - image^(1 - d/2)
  t: max(s - 1, 0)^2
obstacle: u - (1 - r^2/4)*(2 + x2)*t/(1 + t)
exact: u
