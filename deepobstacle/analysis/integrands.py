"""The integrands behind the errors and the bound, each already times its point's weight."""

import math

import torch
from torch import Tensor

from deepobstacle.analysis.answer import CHUNK, Answer
from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.functionals.losses import best_multiplier, complementarity, imbalance
from deepobstacle.method.sampling.sampler import Points
from deepobstacle.problem.probes import values_of, with_gradient

PRICES = torch.tensor([0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0], dtype=torch.float64)
"""Any admissible λ gives a bound. These are tried, as C²·price in `best_multiplier`."""


def integrands(answer: Answer, points: Points, flux: bool = True) -> dict[str, Tensor]:
    """By name, [N] or, for those that depend on λ, [prices, N]."""
    parts = [
        _chunk(answer, x, log_weight, flux)
        for x, log_weight in zip(points.x.split(CHUNK), points.log_weight.split(CHUNK), strict=True)
    ]
    return {name: torch.cat([part[name] for part in parts], -1) for name in parts[0]}


def _chunk(answer: Answer, x: Tensor, log_weight: Tensor, flux: bool) -> dict[str, Tensor]:
    ansatz = answer.ansatz
    batch = ansatz.prepare(x, log_weight)
    fields, unit = answer.fields(batch, flux), ansatz.unit * batch.scale
    values = {"u": fields.u.square(), "gradient": fields.gradient.square().sum(0)}
    if answer.exact is not None:
        exact, slope = with_gradient(answer.exact, x)
        exact, slope = exact / unit, slope.T * (ansatz.length / unit)
        values |= {
            "exact_l2": exact.square(),
            "exact_h1": slope.square().sum(0),
            "error_l2": (fields.u - exact).square(),
            "error_h1": (fields.gradient - slope).square().sum(0),
        }
    if fields.flux is not None and fields.divergence is not None:
        # The gaps to the problem's own obstacles, whatever stood in for them in training.
        room = {
            sign: (sign * (fields.u - values_of(obstacle, x) / unit)).relu()
            for sign, obstacle in answer.problem.obstacles.items()
        }
        needed = imbalance(batch, fields.divergence)
        multiplier = best_multiplier(needed, room, PRICES[:, None] / batch.poincare**2)
        equilibrium = (batch.poincare * (multiplier - needed)).square()
        at_corner = batch.poincare < ansatz.friedrichs
        values |= {
            "flux": (fields.gradient - fields.flux).square().sum(0),
            "equilibrium": equilibrium * ~at_corner,
            "corners": equilibrium * at_corner,
            "complementarity": complementarity(multiplier, room),
        }
    return {name: value * batch.weight for name, value in values.items()}


def in_user_units(ansatz: Ansatz, norm: float, derivatives: int) -> float:
    """An L² norm of u (0 derivatives) or of ∇u (1), from the ansatz's units."""
    if not norm > 0:
        return norm
    power = ansatz.problem.domain.d / 2 - derivatives
    return math.exp(min(math.log(norm * ansatz.unit) + power * math.log(ansatz.length), 709))
