"""The residuals of the first-order system, in a batch's units. The operator appears only here."""

import torch
from torch import Tensor

from deepobstacle.method.ansatz.batch import Batch, Fields


def imbalance(batch: Batch, fields: Fields) -> Tensor:
    """m·∂u/∂t − div φ + b·∇u + c·u − f: what the multiplier has to make up."""
    assert fields.divergence is not None
    needed, operator = -(fields.divergence + batch.force), batch.operator
    if operator is None:
        return needed
    if operator.velocity is not None:
        needed = needed + (operator.velocity * fields.gradient).sum(0)
    if operator.reaction is not None:
        needed = torch.addcmul(needed, operator.reaction, fields.u)
    if operator.capacity is not None and fields.rate is not None:
        needed = torch.addcmul(needed, operator.capacity, fields.rate)
    return needed


def own_flux(batch: Batch, gradient: Tensor) -> Tensor:
    """A∇u."""
    diffusion = None if batch.operator is None else batch.operator.diffusion
    return gradient if diffusion is None else _times(diffusion, gradient)


def mismatch(batch: Batch, fields: Fields) -> Tensor:
    """|A∇u − φ|², measured by A⁻¹."""
    assert fields.flux is not None
    fault = own_flux(batch, fields.gradient) - fields.flux
    whitening = None if batch.operator is None else batch.operator.whitening
    return (fault if whitening is None else _times(whitening, fault)).square().sum(0)


def side_imbalance(batch: Batch, fields: Fields) -> Tensor:
    """n·φ + transfer·u − flux: what the boundary's multiplier has to make up. Zero inside."""
    side = batch.side
    assert side is not None and fields.flux is not None
    return torch.addcmul((side.normal * fields.flux).sum(0) - side.flux, side.transfer, fields.u)


def gaps(batch: Batch, u: Tensor) -> dict[int, Tensor]:
    """The distance from u to each obstacle, by its sign."""
    return {s: u - g.value if s > 0 else g.value - u for s, g in batch.obstacles.items()}


def side_gaps(batch: Batch, u: Tensor, inner: dict[int, Tensor]) -> dict[int, Tensor]:
    """On the boundary a part's obstacle acts, and so do the domain's, whose gaps are `inner`."""
    assert batch.side is not None
    own = (u - batch.side.obstacle).relu()
    return inner | {1: own.minimum(inner[1]) if 1 in inner else own}


def best_multiplier(needed: Tensor, gaps: dict[int, Tensor], price: Tensor | float) -> Tensor:
    """The λ that minimises (λ − needed)²/2 + price·|λ|·gap, with the sign its obstacle allows."""
    parts = [
        (needed - price * gap).relu() if sign > 0 else (needed + price * gap).clamp_max(0)
        for sign, gap in gaps.items()
    ]
    return sum(parts[1:], parts[0]) if parts else torch.zeros_like(needed * price)


def complementarity(multiplier: Tensor, gaps: dict[int, Tensor]) -> Tensor:
    """λ₊(u − g) + λ₋(h − u)."""
    parts = [(sign * multiplier).relu() * gap for sign, gap in gaps.items()]
    return sum(parts[1:], parts[0]) if parts else torch.zeros_like(multiplier)


def _times(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector).sum(1) if matrix.dim() == 3 else matrix * vector
