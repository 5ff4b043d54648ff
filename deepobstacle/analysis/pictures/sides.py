"""Marks on the boundary of a domain."""

import numpy as np
from matplotlib.axes import Axes
from torch import Tensor

from deepobstacle.analysis.view import View

CONTACT = "#e8112d"


def mark_outline(axes: Axes, view: View, loop: np.ndarray, x: Tensor) -> None:
    axes.plot(*loop.T, color="black", linewidth=0.6)
