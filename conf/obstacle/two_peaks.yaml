# The obstacle of the paper's second example.
formula: >-
  max(10*exp(-30*((x + 0.4)^2 + (y + 0.5)^2)) - 1, 0)
  + max(15*exp(-30*((x + 0.4)^2 + (y - 0.5)^2)) - 1, 0)
