# `twisted`, with a formula for the same boundary values that is not the solution inside.
d: 12
domain: {shape: ball, radius: 1}
define:
  a: 2*dot(X, [1,1,1,1,1,1,1,1,1,1,1,1])/1.5
  b: 2*dot(X, [1,-1,1,-1,1,-1,1,-1,1,-1,1,-1])/1.5
  c: 2*dot(X, [1,1,-1,-1,1,1,-1,-1,1,1,-1,-1])/1.5
  k: 12*(2/1.5)^2
  q: sin(a)*cos(b) + 0.5*sin(c)
  slope: k*((cos(a)*cos(b))^2 + (sin(a)*sin(b))^2 + 0.25*cos(c)^2)
  bend: -k*(2*sin(a)*cos(b) + 0.5*sin(c))
obstacle: 0
force: where(q > 0, -2*slope - 2*q*bend, -2*slope - 1)
boundary: max(q, 0)^2*r^8
exact: max(q, 0)^2
