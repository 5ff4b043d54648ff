"""The network that says when to stop and how to hedge, its inputs, and its training."""
