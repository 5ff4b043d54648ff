"""The upper bound on the error. docs/bound.md derives it."""

from typing import NamedTuple

from scipy.special import stdtrit
from torch import Tensor


class Terms(NamedTuple):
    """The squared parts of the bound on one function: integrands, or their integrals."""

    flux: Tensor  # |∇u − φ|²
    equilibrium: Tensor  # (C·r)², away from re-entrant corners
    corners: Tensor  # the same next to them, with the wedge's constant
    oscillation: Tensor  # (h/π)²·(f − f̄)², where a grid balances f̄ in place of f
    complementarity: Tensor  # λ₊(u − g) + λ₋(h − u)


def majorant(terms: Terms) -> Tensor:
    """‖∇(u − u₀)‖ ≤ A/2 + √(A²/4 + (λ, gap))."""
    a = terms.flux.sqrt() + terms.equilibrium.sqrt() + terms.corners.sqrt()
    a = a + terms.oscillation.sqrt()
    return a / 2 + (a**2 / 4 + terms.complementarity).sqrt()


def limit(samples: Tensor, side: int, risk: float) -> Tensor:
    """From independent estimates of an integral: a limit above (1) or below (−1) it, which fails
    with the probability `risk`."""
    count = len(samples)
    factor = float(stdtrit(count - 1, 1 - risk)) / count**0.5
    return (samples.mean() + side * factor * spread(samples)).relu()


def spread(samples: Tensor) -> Tensor:
    """The standard deviation of numbers whose squares float64 may not hold."""
    size = samples.abs().max().clamp_min(1e-300)
    return (samples / size).std() * size


def relative(bound: float, norm: float) -> float | None:
    """‖u₀‖ ≥ ‖u‖ − bound. None if that leaves room for u₀ = 0."""
    return bound / (norm - bound) if norm > bound else 0.0 if bound == 0 else None
