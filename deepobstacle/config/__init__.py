"""A run's settings: their types, their checks, and their composition by Hydra."""
