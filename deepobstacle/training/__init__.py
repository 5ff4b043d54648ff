"""The training loop, its optimizers, and several processes."""
