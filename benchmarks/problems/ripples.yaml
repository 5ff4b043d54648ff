# An oscillating load in one dimension, on a flat floor that the middle of the string rests on.
d: 1
domain: {shape: box, lower: -1, upper: 2}
define:
  h: max(abs(x - 0.5) - 0.4, 0)
  wave: 1 + 0.5*sin(25*h)
obstacle: 0
force: where(h > 0, -(2*wave + 50*h*cos(25*h) - 312.5*h^2*sin(25*h)), -3 + 2*sin(25*x))
boundary: 1.21*(1 + 0.5*sin(27.5))
exact: h^2*wave
