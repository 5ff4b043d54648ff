"""An option on one Black–Scholes asset by a trinomial tree: a reference that shares no code."""

import math
from collections.abc import Callable

import numpy as np

_REACH = 8  # standard deviations


def tree(
    payoff: Callable[[np.ndarray, float], np.ndarray],
    start: float,
    volatility: float,
    rate: float,
    maturity: float,
    dividend: float = 0.0,
    dates: int | None = None,
    barrier: float | None = None,
    steps: int = 7200,
) -> tuple[float, float]:
    """The value and the delta. `dates` must divide the steps; without, one may stop at each.
    A `barrier` is a price, other than the start, that gets a node."""
    span = maturity / steps
    cell = volatility * math.sqrt(3 * span)
    if barrier is not None:
        distance = abs(math.log(barrier / start))
        cell = distance / round(distance / cell)
    half = math.ceil(_REACH * volatility * math.sqrt(maturity) / cell)
    x = start * np.exp(cell * np.arange(-half, half + 1))
    mean = (rate - dividend - volatility**2 / 2) * span / cell
    square = volatility**2 * span / cell**2 + mean**2
    weights = math.exp(-rate * span) * np.array([square - mean, 2 - 2 * square, square + mean]) / 2
    u = payoff(x, maturity) * 1.0
    for step in range(steps - 1, -1, -1):
        u[1:-1] = np.correlate(u, weights)
        if dates is None or (step and step % (steps // dates) == 0):
            u = np.maximum(u, payoff(x, step * span))
    return float(u[half]), float((u[half + 1] - u[half - 1]) / (x[half + 1] - x[half - 1]))
