# A membrane pressed onto a rough surface, which is given as a table. benchmarks/rough.py makes it.
d: 2
domain: {shape: square, lower: 0, upper: 1}
tables:
  ground: rough_ground.csv
obstacle: ground(x, y) - 0.06
force: -5
