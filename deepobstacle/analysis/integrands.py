"""The integrands behind the errors and the bound, each already times its point's weight."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from deepobstacle.analysis.answer import CHUNK, Answer
from deepobstacle.analysis.bound import Terms
from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch, Fields, map_tensors
from deepobstacle.method.functionals.residuals import (
    best_multiplier,
    complementarity,
    imbalance,
    mismatch,
)
from deepobstacle.method.sampling.sampler import Points
from deepobstacle.problem.domains.hardy import hardy_weight
from deepobstacle.problem.probes import values_of, with_gradient
from deepobstacle.problem.streams import Stream

# Any admissible λ gives a bound, and so does any blend of the inequalities of Friedrichs and Hardy.
# Each choice is a price, as C²·price in `best_multiplier`, and Hardy's share.
_PRICES, _SHARES = torch.cartesian_prod(
    torch.tensor([0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0], dtype=torch.float64),
    torch.tensor([0.0, 0.3, 0.8], dtype=torch.float64),
).T[..., None]


class Squares(NamedTuple):
    """Of a function and of its gradient."""

    l2: Tensor
    h1: Tensor


class Integrands(NamedTuple):
    """Each is [N], except that terms are [choices, N]. What does not apply is None."""

    size: Squares  # of u
    exact: Squares | None
    error: Squares | None
    own: Terms | None  # of the bound on u
    rival: Terms | None  # of the bound on a grid's ũ that is not the answer
    apart: Squares | None  # of u − ũ


def integrands(
    answer: Answer, points: Points, flux: bool = True, stream: Stream | None = None
) -> Integrands:
    """A bound that is to hold needs the stream, for the means of an averaged load."""
    parts = [
        _chunk(answer, x, log_weight, flux, stream)
        for x, log_weight in zip(points.x.split(CHUNK), points.log_weight.split(CHUNK), strict=True)
    ]
    return map_tensors(lambda *pieces: torch.cat(pieces, -1), *parts)


def _squares(value: Tensor, gradient: Tensor) -> Squares:
    return Squares(value.square(), gradient.square().sum(0))


def _chunk(
    answer: Answer, x: Tensor, log_weight: Tensor, flux: bool, stream: Stream | None
) -> Integrands:
    ansatz = answer.ansatz
    batch = ansatz.prepare(x, log_weight)
    fields, unit = answer.fields(batch, flux), ansatz.unit * batch.scale
    exact = error = own = rival = apart = None
    if answer.exact is not None:
        value, slope = with_gradient(answer.exact, x)
        value, slope = value / unit, slope.T[: len(fields.gradient)] * (ansatz.length / unit)
        exact, error = _squares(value, slope), _squares(fields.u - value, fields.gradient - slope)
    if fields.flux is not None:
        load = answer.load_parts(batch, stream)
        own = _terms(answer, batch, fields, *load)
        if (other := fields.rival) is not None:
            rival = _terms(answer, batch, other, *load)
            apart = _squares(fields.u - other.u, fields.gradient - other.gradient)
    values = Integrands(_squares(fields.u, fields.gradient), exact, error, own, rival, apart)
    return map_tensors(lambda value: value * batch.weight, values)


def _terms(answer: Answer, batch: Batch, fields: Fields, spared: Tensor, local: Tensor) -> Terms:
    """`spared` is the part of the load that φ need not balance, and `local` its price."""
    assert fields.flux is not None and fields.divergence is not None
    unit = answer.ansatz.unit * batch.scale
    # The gaps to the problem's own obstacles, whatever stood in for them in training.
    room = {
        sign: (sign * (fields.u - values_of(obstacle, batch.x.T) / unit)).relu()
        for sign, obstacle in answer.problem.obstacles.items()
    }
    at_corner = batch.poincare < answer.ansatz.friedrichs
    hardy = hardy_weight(answer.problem.domain, batch.x.T) * answer.ansatz.length**2
    weight = (1 - _SHARES) / answer.friedrichs**2 + _SHARES * hardy
    constant = torch.where(at_corner, batch.poincare, weight.rsqrt())
    needed = imbalance(batch, fields) + spared
    multiplier = best_multiplier(needed, room, _PRICES / constant**2)
    equilibrium = (constant * (multiplier - needed)).square()
    return Terms(
        flux=mismatch(batch, fields).expand_as(multiplier),
        equilibrium=equilibrium * ~at_corner,
        corners=equilibrium * at_corner,
        oscillation=local.square().expand_as(multiplier),
        complementarity=complementarity(multiplier, room),
    )


def in_user_units(ansatz: Ansatz, norm: float, derivatives: int) -> float:
    """An L² norm of u (0 derivatives) or of ∇u (1), from the ansatz's units."""
    if not norm > 0:
        return norm
    power = ansatz.problem.domain.d / 2 - derivatives
    return math.exp(min(math.log(norm * ansatz.unit) + power * math.log(ansatz.length), 709))
