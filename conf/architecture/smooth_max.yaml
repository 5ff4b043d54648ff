# The default of the first release: no inputs from formulas, and no grid.
ansatz: smooth_max
