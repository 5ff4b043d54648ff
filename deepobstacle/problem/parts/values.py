"""The boundary values, where several parts have formulas of their own."""

from collections.abc import Mapping

import torch
from torch import Tensor

from deepobstacle.problem.formula import Formula, number
from deepobstacle.problem.parts.cover import Cover
from deepobstacle.problem.parts.layout import Layout
from deepobstacle.problem.probes import Function

_NEGLIGIBLE = 1e-13  # a weight, beside the greatest, below which a part's slope is not taken
_MANY_FACETS = 48


class Piecewise:
    """On each part its own function. Elsewhere their mean, weighted by 1/δ for each part's δ.

    That is smooth, and has the solution's roots, except where two of the parts meet.
    """

    def __init__(self, covers: list[Cover], functions: list[Function]):
        self._covers, self.pieces, layout = covers, functions, covers[0].layout
        self._d = layout.facets.domain.d
        # A blend reads it on every facet, and each reading measures the way to every facet.
        self.blends_slowly = sum(len(cover.touched) for cover in covers) > _MANY_FACETS
        first, second = (
            torch.stack([layout.is_in(cover.parts, marks) for cover in covers])
            for marks in layout.meetings
        )
        self.has_creases = bool((first.any(0) & (second & ~first).any(0)).any())

    def __call__(self, x: Tensor) -> Tensor:
        weights = torch.stack([1 / c.rounded_distance(x[:, : self._d]) for c in self._covers])
        nearest = weights.argmax(0, keepdim=True)
        felt = (weights > _NEGLIGIBLE * weights.amax(0))[..., None]
        pairs = zip(self.pieces, felt, strict=True)
        values = torch.stack([piece(torch.where(rows, x, x.detach())) for piece, rows in pairs])
        own = values.gather(0, nearest)
        # Away from its part a formula need not be finite. Differences keep the gradient exact.
        others = torch.where(values.isfinite(), values - own, 0)
        return own[0] + (weights / weights.sum(0) * others).sum(0)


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
