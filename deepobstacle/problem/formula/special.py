"""Functions that torch lacks, cannot differentiate, or computes too roughly."""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

# The J and Y of torch are off by up to 1e-6, so we compute our own.
_MODIFIED = {
    "i0": torch.special.i0,
    "i1": torch.special.i1,
    "k0": torch.special.modified_bessel_k0,
    "k1": torch.special.modified_bessel_k1,
}
BESSELS = ("j0", "j1", "y0", "y1", *_MODIFIED)
_FAR = 5.0  # up to here, the power series loses little to cancellation
_TERMS = 18  # of that series: the next is below 1e-17
_DEGREE = 16  # fits the amplitude of the far waves to 1e-14
_SMALL = 0.02  # below this, four terms of the series of J₁(x)/x are exact
_OVERFLOW = 1000.0  # I is infinite from here on, but torch's is NaN at infinity


@cache
def _amplitude(order: int) -> list[complex]:
    """The polynomial A, highest power first, with J + iY = A(2·_FAR/x - 1)·exp(ix)/√x."""
    from scipy.special import hankel1e

    def exact(s: Any) -> Any:
        x = 2 * _FAR / (s + 1)
        return hankel1e(order, x) * np.sqrt(x)

    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(exact, _DEGREE))[::-1].tolist()


def _polynomial(coefficients: Sequence[float], x: Tensor) -> Tensor:
    return reduce(lambda total, c: total * x + c, coefficients, torch.zeros_like(x))


def _far(kind: str, order: int, x: Tensor) -> Tensor:
    s = 2 * _FAR / x - 1
    real = _polynomial([c.real for c in _amplitude(order)], s)
    imaginary = _polynomial([c.imag for c in _amplitude(order)], s)
    if kind == "j":
        return (real * x.cos() - imaginary * x.sin()) / x.sqrt()
    return (real * x.sin() + imaginary * x.cos()) / x.sqrt()


def _near(kind: str, order: int, x: Tensor) -> Tensor:
    def series(weight: Callable[[int], float]) -> Tensor:
        terms = [weight(k) / math.factorial(k) / math.factorial(k + order) for k in range(_TERMS)]
        return (x / 2) ** order * _polynomial(terms[::-1], -x * x / 4)

    j = series(lambda k: 1)
    if kind == "j":
        return j
    regular = series(lambda k: _digamma(k + 1) + _digamma(k + order + 1))
    return (2 * j.xlogy(x / 2) - regular - (2 / x.abs() if order else 0)) / math.pi


def _digamma(n: int) -> float:
    return sum(1 / k for k in range(1, n)) - np.euler_gamma


class _Bessel(torch.autograd.Function):
    """The derivatives are made of the same functions, and so can be differentiated again."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, kind: str, order: int) -> Tensor:
        ctx.save_for_backward(x)
        ctx.kind, ctx.order = kind, order
        if kind in "ik":
            return _MODIFIED[f"{kind}{order}"](x.clamp(-_OVERFLOW, _OVERFLOW))
        size = x.abs() if kind == "j" else x
        value = torch.where(size > _FAR, _far(kind, order, size), _near(kind, order, size))
        return value * x.sign() if (kind, order) == ("j", 1) else value

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        (x,), kind = ctx.saved_tensors, ctx.kind
        if ctx.order == 0:
            slope = bessel(kind + "1", x) * (1 if kind == "i" else -1)
        else:
            slope = bessel(kind + "0", x) * (-1 if kind == "k" else 1) - _first_over_x(kind, x)
        return gradient * slope, None, None


def _first_over_x(kind: str, x: Tensor) -> Tensor:
    if kind in "yk":
        return bessel(kind + "1", x) / x
    small = x.abs() < _SMALL
    safe, q = torch.where(small, 1, x), x * x * (1 if kind == "i" else -1)
    series = 1 / 2 + q * (1 / 16 + q * (1 / 384 + q / 18432))
    return torch.where(small, series, bessel(kind + "1", safe) / safe)


def bessel(name: str, x: Tensor) -> Tensor:
    """`name` is one of BESSELS."""
    return _Bessel.apply(x, name[0], int(name[1]))


class _CubeRoot(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        rough = (x.abs() ** (1 / 3)).copysign(x)
        # One step of Newton's method makes the root of 64 exactly 4.
        root = rough + ((x / rough**2 - rough) / 3).nan_to_num(0, math.inf, -math.inf)
        ctx.save_for_backward(root)
        return root

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return gradient / (3 * ctx.saved_tensors[0] ** 2)


def cbrt(x: Tensor) -> Tensor:
    return _CubeRoot.apply(x)
