# Adam as torch sets it up.
name: adam
lr: 1.0e-3
betas: [0.9, 0.999]
warmup: 0
clip: null
