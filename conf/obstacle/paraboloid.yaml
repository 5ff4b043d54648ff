formula: 1 - 2*r^2
