# Two narrow loads of opposite sign in a disc; the membrane rests on the obstacle for x < -0.3.
d: 2
domain: {shape: ball, radius: 1}
define:
  s: ((x - 0.4)^2 + (y - 0.3)^2)/0.02^2
  t: ((x - 0.2)^2 + (y + 0.5)^2)/0.01^2
  g: 0.05*log(1 + t) - 0.1*log(1 + s)
  h: max(x + 0.3, 0)
obstacle: g - h^2
force: 0.4/0.02^2/(1 + s)^2 - 0.2/0.01^2/(1 + t)^2 - where(h > 0, 0.4, 1)
boundary: g + 0.2*h^2 + 1 - r^2
exact: g + 0.2*h^2
