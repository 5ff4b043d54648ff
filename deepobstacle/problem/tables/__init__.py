"""Tables of data as functions. `entries` does not import torch, so that a config can use it."""
