ansatz: smooth_max
