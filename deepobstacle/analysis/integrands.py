"""The integrands behind the errors and the bound, each already times its point's weight."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from deepobstacle.analysis.answer import CHUNK, Answer
from deepobstacle.analysis.bound import Terms
from deepobstacle.analysis.terms import terms_at
from deepobstacle.method.ansatz.batch import map_tensors
from deepobstacle.method.sampling.sampler import Points
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.streams import Stream

Choices = tuple[int, int] | tuple[slice, slice]
"""Of λ and of the weight, for the bound on u and for that on a grid's ũ."""
_ALL = slice(None), slice(None)


class Squares(NamedTuple):
    """Of a function and of its gradient."""

    l2: Tensor
    h1: Tensor


class Integrands(NamedTuple):
    """Each is [N], or for the terms of all choices [choices, N]. What does not apply is None."""

    size: Squares  # of u
    exact: Squares | None
    error: Squares | None
    own: Terms | None  # of the bound on u
    rival: Terms | None  # of the bound on a grid's ũ that is not the answer
    apart: Squares | None  # of u − ũ


def integrands(
    answer: Answer,
    points: Points,
    flux: bool = True,
    stream: Stream | None = None,
    choices: Choices = _ALL,
) -> Integrands:
    """A bound that is to hold needs the stream, for the means of an averaged load."""
    parts = [
        _chunk(answer, points.part(start, start + CHUNK), flux, stream, choices)
        for start in range(0, len(points.x), CHUNK)
    ]
    return map_tensors(lambda *pieces: torch.cat(pieces, -1), *parts)


def _chunk(
    answer: Answer, points: Points, flux: bool, stream: Stream | None, choices: Choices
) -> Integrands:
    ansatz = answer.ansatz
    batch = ansatz.batch(points)
    fields, unit = answer.fields(batch, flux), ansatz.unit * batch.scale

    def squares(value: Tensor, gradient: Tensor) -> Squares:
        both = value.square(), gradient.square().sum(0)
        if batch.side is None:
            return Squares(*both)
        return Squares(*(square.masked_fill(batch.side.on > 0, 0) for square in both))

    exact = error = own = rival = apart = None
    if answer.exact is not None:
        value, slope = with_gradient(answer.exact, points.x)
        value, slope = value / unit, slope.T[: len(fields.gradient)] * (ansatz.length / unit)
        exact, error = squares(value, slope), squares(fields.u - value, fields.gradient - slope)
    if fields.flux is not None:
        load = answer.load_parts(batch, stream)
        own = terms_at(answer, batch, fields, load, choices[0])
        if (other := fields.rival) is not None:
            rival = terms_at(answer, batch, other, load, choices[1])
            apart = squares(fields.u - other.u, fields.gradient - other.gradient)
    values = Integrands(squares(fields.u, fields.gradient), exact, error, own, rival, apart)
    return map_tensors(lambda value: value * batch.weight, values)


def in_user_units(answer: Answer, norm: float, derivatives: int) -> float:
    """An L² norm of u (0 derivatives) or of ∇u (1), from the ansatz's units."""
    if not norm > 0:
        return norm
    ansatz, power = answer.ansatz, answer.problem.domain.d / 2 - derivatives
    log_unit = power * math.log(ansatz.length) + math.log(answer.change.volume) / 2
    return math.exp(min(math.log(norm * ansatz.unit) + log_unit, 709)) if norm < math.inf else norm
