"""Solves the obstacle problem with neural networks. docs/python.md describes this interface."""

from typing import TYPE_CHECKING, Any

from deepobstacle.errors import InputError, RunError

if TYPE_CHECKING:
    from deepobstacle.api import Solution, load, solve

__all__ = ["InputError", "RunError", "Solution", "load", "solve"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line can answer --help without torch.
    if name == "__version__":
        from importlib.metadata import version

        return version("deepobstacle")
    if name in __all__:
        from deepobstacle import api

        return getattr(api, name)
    raise AttributeError(f"module 'deepobstacle' has no attribute '{name}'")
