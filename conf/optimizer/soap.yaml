name: soap
betas: [0.95, 0.99]
precondition_every: 5
