"""Proved constants, from the least values of the coefficients: with boundary values everywhere,
on a box, and on a ball without values."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import NDArray

from deepobstacle.method.survey.spectrum.form import Constants, Form
from deepobstacle.problem.domains.base import first_bessel_zero

Array = NDArray[np.float64]
_CLAMPED = 1e12  # a transfer that is as good as a value, for a length of 1
_ROUNDING = 1e-9  # of the eigenvalue with values everywhere


class _Proved(Form):
    estimated = False

    def __init__(self, diffusion: float, reaction: float, length: float):
        self._diffusion, self._reaction, self._length = diffusion, reaction, length

    @abstractmethod
    def _of_laplacian(self, taken: float) -> float:
        """The least eigenvalue once that much is taken off each transfer, all divided by A."""

    def constants(self, shift: float) -> Constants | None:
        def least(taken: float) -> float:
            return self._diffusion * self._of_laplacian(taken) + self._reaction + shift

        inner = least(0.0)
        if inner <= _ROUNDING * self._diffusion / self._length**2:
            return None
        high = 1 / self._length
        while least(high) > 0 and high < _CLAMPED / self._length:
            high *= 4
        if least(high) > 0:  # there is no flux part
            return Constants(inner, self._diffusion * high)
        root = scipy.optimize.brentq(least, 0, high, xtol=1e-300, rtol=1e-6)
        return Constants(inner, self._diffusion * root)


class Clamped(Form):
    """Friedrichs's inequality."""

    estimated = False

    def __init__(self, diffusion: float, reaction: float, friedrichs: float):
        self._least = diffusion / friedrichs**2 + reaction

    def constants(self, shift: float) -> Constants | None:
        return Constants(self._least + shift, math.inf) if self._least + shift > 0 else None

    def second(self) -> float:
        return self._least


class OnBox(_Proved):
    """The eigenvalues of the axes add up. `transfers` [d, 2] are ∞ on faces with values."""

    def __init__(self, diffusion: float, reaction: float, sides: Array, transfers: Array):
        super().__init__(diffusion, reaction, float(sides.max()))
        self._sides, self._transfers = sides, transfers / diffusion

    def _of_laplacian(self, taken: float) -> float:
        left, right = ((self._transfers.T - taken) * self._sides).clip(max=_CLAMPED)

        def holds(value: Array) -> Array:
            """Whether the form is positive on the solutions of −u″ = value·u, in their ends."""
            k = np.sqrt(np.abs(value)) + 1e-150
            own = np.where(value > 0, k / np.tan(k), k / np.tanh(k))
            return (left + own >= 0) & (left * right + own * (left + right) >= value)

        lowest = -((2 + np.minimum(left, right).clip(max=0) * -2) ** 2)
        return float(_largest(holds, lowest, np.full_like(left, math.pi**2)) @ self._sides**-2.0)

    def second(self) -> float:
        return self._diffusion * (math.pi / self._length) ** 2


class OnBall(_Proved):
    """With the same transfer all around."""

    def __init__(self, diffusion: float, reaction: float, d: int, radius: float, transfer: float):
        super().__init__(diffusion, reaction, radius)
        self._d, self._transfer = d, transfer / diffusion

    def _of_laplacian(self, taken: float) -> float:
        return _radial(self._d, (self._transfer - taken) * self._length) / self._length**2

    def second(self) -> float:
        """Its function is x₁ times one that is radial in d + 2 dimensions."""
        return self._diffusion * _radial(self._d + 2, 1.0) / self._length**2


def _radial(d: int, transfer: float) -> float:
    """On the unit ball. A continued fraction gives −u′/u at r = 1."""

    def holds(value: Array) -> Array:
        ratio, number = 0.0, float(value)
        for k in range(40 + min(int(2 * abs(number) ** 0.5), 2000), -1, -1):
            ratio = number / (d + 2 * k - ratio)
        return np.asarray(ratio <= transfer)

    lowest = -((d - 2 * min(transfer, 0)) ** 2)
    return float(_largest(holds, np.asarray(lowest), np.asarray(first_bessel_zero(d / 2 - 1) ** 2)))


def _largest(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """By bisection. The test holds at `low`, and at the result."""
    for _ in range(52):
        middle = (low + high) / 2
        good = holds(middle)
        low, high = np.where(good, middle, low), np.where(good, high, middle)
    return low
