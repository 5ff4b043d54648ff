"""A mesh solver for boxes in any dimension, for the references and as a peer.

It takes the data's formulas from the package, and shares no code with the package's own grid.
"""
