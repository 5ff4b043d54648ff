"""The boundary values, where several parts have formulas of their own."""

from collections.abc import Mapping

import torch
from torch import Tensor

from deepobstacle.problem.formula import Formula, number
from deepobstacle.problem.parts.cover import Cover
from deepobstacle.problem.parts.layout import Layout
from deepobstacle.problem.probes import Function

_NEAREST = 1e-20  # of the domain's length
_NEGLIGIBLE = 1e-13  # a share below which a part's formula is not read at all
_MANY_FACETS = 48


class Piecewise:
    """On each part its own function. Elsewhere their mean, weighted by inverse cubed distances."""

    def __init__(self, covers: list[Cover], functions: list[Function]):
        self._covers, self.pieces = covers, functions
        self._domain = covers[0].layout.facets.domain
        # A blend reads it on every facet, and each reading measures the way to every facet.
        self.blends_slowly = sum(len(cover.touched) for cover in covers) > _MANY_FACETS

    def __call__(self, x: Tensor) -> Tensor:
        place, length = x[:, : self._domain.d], self._domain.length
        distances = ((c.distances(place) / length).clamp_min(_NEAREST) for c in self._covers)
        weights = torch.stack([each.pow(-3).sum(1) for each in distances])
        shares = (weights / weights.sum(0)).detach()
        read = shares > _NEGLIGIBLE
        pairs = zip(self.pieces, read[..., None], strict=True)
        values = torch.stack([piece(torch.where(rows, x, x.detach())) for piece, rows in pairs])
        # Away from its part a formula need not be finite.
        read = read & (values.isfinite() | (shares == shares.amax(0)))
        weights, values = torch.where(read, weights, 0), torch.where(read, values, 0)
        alone = read.sum(0) == 1
        return torch.where(alone, values.sum(0), (weights / weights.sum(0) * values).sum(0))


def boundary_values(layout: Layout, values: Mapping[int, Function]) -> Function:
    """From each part's function. If all have the same one, that is it."""
    alike: dict[object, list[int]] = {}
    for part, function in values.items():
        name = function.expression if isinstance(function, Formula) else function
        alike.setdefault(name, []).append(part)
    functions = [values[parts[0]] for parts in alike.values()]
    if len(functions) > 1:
        return Piecewise([Cover(layout, parts) for parts in alike.values()], functions)
    return functions[0] if functions else Formula(number(0))
