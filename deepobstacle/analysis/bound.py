"""The upper bound on the error. docs/bound.md derives it."""

from typing import NamedTuple

import scipy
import torch
from torch import Tensor


class Terms(NamedTuple):
    """The squared parts of the bound on one function: integrands, or their integrals."""

    flux: Tensor  # |A∇u − φ|², measured by A⁻¹
    equilibrium: Tensor  # r²/w, away from re-entrant corners
    corners: Tensor  # the same next to them, with the wedge's weight
    oscillation: Tensor  # (h/π)²·(f − f̄)², where a grid balances f̄ in place of f
    complementarity: Tensor  # λ₊(u − g) + λ₋(h − u), and the same on the flux parts
    sides: Tensor | None = None  # r_Γ²/w_Γ, on the flux parts
    pressure: Tensor | None = None  # λ²/w and λ_Γ²/w_Γ, if only the contact fixes the level of u

    @property
    def faults(self) -> dict[str, Tensor]:
        """Those that are present, and vanish at the solution."""
        return {k: v for k, v in self._asdict().items() if v is not None and k != "pressure"}


def majorant(terms: Terms) -> Tensor:
    """√a(e, e) ≤ A/2 + √(A²/4 + (λ, gap))."""
    return _solved(_norms(terms), terms.complementarity)


def floating_majorant(
    terms: Terms, inner: float, side: float, load: float
) -> tuple[Tensor, Tensor]:
    """If a(1, 1) = 0: bounds on √a(e, e) and on the norm of e's mean, infinite unless the net load
    outweighs the residual. With V the volume, `inner` is w, `side` is w_Γ·|Γ|/V, and `load` is the
    net load over √V."""
    assert terms.sides is not None and terms.pressure is not None
    stray = (inner * terms.equilibrium).sqrt() + (side * terms.sides).sqrt()
    share, pressure = stray / (load - stray), (2 * terms.pressure).sqrt()
    a, pairing = _norms(terms) + share * pressure, (1 + share) * terms.complementarity
    energy, slack = _solved(a, pairing), (a**2 / 4 + pairing) / (1 - share)
    level = (terms.complementarity.maximum(slack) + pressure * energy) / (load - stray)
    loose = 2 * stray >= load
    return energy.masked_fill(loose, torch.inf), level.masked_fill(loose, torch.inf)


def _norms(terms: Terms) -> Tensor:
    roots = [term.sqrt() for name, term in terms.faults.items() if name != "complementarity"]
    return sum(roots[1:], roots[0])


def _solved(a: Tensor, pairing: Tensor) -> Tensor:
    return a / 2 + (a**2 / 4 + pairing).sqrt()


def limit(samples: Tensor, side: int, risk: float) -> Tensor:
    """From independent estimates of an integral: a limit above (1) or below (−1) it, which fails
    with the probability `risk`."""
    count = len(samples)
    factor = float(scipy.special.stdtrit(count - 1, 1 - risk)) / count**0.5
    return (samples.mean() + side * factor * spread(samples)).relu()


def spread(samples: Tensor) -> Tensor:
    """The standard deviation of numbers whose squares float64 may not hold."""
    size = samples.abs().max().clamp_min(1e-300)
    return (samples / size).std() * size


def relative(bound: float, norm: float) -> float | None:
    """‖u₀‖ ≥ ‖u‖ − bound. None if that leaves room for u₀ = 0."""
    return bound / (norm - bound) if norm > bound else 0.0 if bound == 0 else None
