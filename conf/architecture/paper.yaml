ansatz: paper
width: 100
depth: 3
activation: softplus
softplus_beta: 100
positive_map: square
