"""Searches along the facets: for small regions of a condition, and for the rims between parts."""

from collections.abc import Callable

import torch
from torch import Tensor

from deepobstacle.problem.parts.conditions import Condition, margin
from deepobstacle.problem.parts.facets import Facets, Marks
from deepobstacle.problem.parts.gauge import Gauge
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.streams import Stream

_ROUNDS = 40
_STARTS = 256  # for each goal on all facets together, and at least two on each
_RARE = 0.02  # of a facet's marks: so small a region may have a twin that none of them meets
_HALVINGS = 48


def witnesses(goals: list[Condition], facets: Facets, gauge: Gauge, marks: Marks) -> Marks:
    """Points at which a goal holds, on the facets where few of the marks show it."""
    table, found = gauge.table(marks), [marks[:0]]
    for goal in goals:
        values = margin(goal, table, gauge.hairs)
        best = values.new_full((facets.count,), -torch.inf)
        best = best.scatter_reduce(0, marks.facet, values, "amax")
        seen = marks.facet[values > 0].bincount(minlength=facets.count)
        wanted = (seen < _RARE * marks.facet.bincount(minlength=facets.count)) & (
            best > -gauge.far / 2
        )
        if wanted.any():
            starts = _starts(marks[values <= 0], values[values <= 0], wanted)
            found.append(_climb(goal, facets, gauge, starts))
    return Marks.join(*found)


def _starts(marks: Marks, values: Tensor, wanted: Tensor) -> Marks:
    """On each wanted facet, the best marks and as many others."""
    count, rows = max(1, _STARTS // 2 // int(wanted.sum())), []
    for merit in (values, Stream(0, "starts").uniform(len(values))):
        order = merit.argsort(descending=True, stable=True)
        order = order[marks.facet[order].argsort(stable=True)]
        facet = marks.facet[order]
        rank = torch.arange(len(order)) - torch.searchsorted(facet, facet)
        rows.append(order[wanted[facet] & (rank < count)])
    return marks[torch.cat(rows)]


def _climb(goal: Condition, facets: Facets, gauge: Gauge, marks: Marks) -> Marks:
    """Steps that adapt take turns with Newton's, which cross a narrow region's rim at once."""
    domain, (x, facet) = facets.domain, (marks.x, marks.facet)

    def height(y: Tensor) -> Tensor:
        return margin(goal, gauge.table(Marks(y, facet)), gauge.hairs)

    value, gradient = with_gradient(height, x)
    reach = domain.reach(domain.center)
    length, idle = torch.full_like(value, reach / 8), 0
    for turn in range(_ROUNDS + domain.d):
        normal = facets.normal(Marks(x, facet))
        along = (gradient - (gradient * normal).sum(1, keepdim=True) * normal).nan_to_num(0, 0, 0)
        slope = along.norm(dim=1).clamp_min(1e-300)
        newton = ((domain.tolerance - 1.01 * value) / slope).clamp(0, reach)
        step = (newton if turn % 2 else length) / slope
        trial = facets.project(x + step[:, None] * along, facet)
        new, new_gradient = with_gradient(height, trial)
        better = (new > value) & (value <= 0) & facets.holds(Marks(trial, facet))
        # A climb that gains less than this of what it lacks is at a summit.
        idle = 0 if (better & (new - value > -1e-2 * value)).any() else idle + 1
        x, value = torch.where(better[:, None], trial, x), torch.where(better, new, value)
        gradient = torch.where(better[:, None], new_gradient, gradient)
        if not turn % 2:
            length = (length * torch.where(better, 1.5, 0.25)).clamp_max(reach)
        if idle > 10 or (value > 0).all():
            break
    return Marks(x, facet)[value > 0]


def rims(facets: Facets, marks: Marks, part_at: Callable[[Marks], Tensor]) -> tuple[Marks, Marks]:
    """Pairs of all but equal points on one facet, in two parts."""
    parts, stream, pairs = part_at(marks), Stream(0, "rims"), []
    count = max(8, (512 + 4 * facets.domain.d) // max(1, len(marks.facet.unique())))
    for facet in marks.facet.unique():
        own = marks.facet == facet
        for part in parts[own].unique():
            sides = [(own & ((parts == part) == same)).nonzero()[:, 0] for same in (True, False)]
            if len(sides[1]):
                pairs.append(torch.stack([s[stream.indices(count, len(s))] for s in sides]))
    if not pairs:
        return marks[:0], marks[:0]
    first, second = torch.cat(pairs, 1)
    a, b, facet, part = marks.x[first], marks.x[second], marks.facet[first], parts[first]
    for _ in range(_HALVINGS):
        middle = facets.project((a + b) / 2, facet)
        same = (part_at(Marks(middle, facet)) == part)[:, None]
        a, b = torch.where(same, middle, a), torch.where(same, b, middle)
    met = ((a - b).norm(dim=1) < facets.domain.tolerance) & facets.holds(Marks(a, facet))
    return Marks(a, facet)[met], Marks(b, facet)[met]


def spread(facets: Facets, marks: Marks, allowed: Callable[[Marks], Tensor], count: int) -> Marks:
    """That many points over a region of the facets, by random walks from marks in it."""
    if len(marks) >= count // 2:
        return marks
    domain, stream = facets.domain, Stream(0, "spread")
    marks = marks[stream.indices(count, len(marks))]
    x, size = marks.x, domain.length / 10
    for _ in range(48 + 4 * min(domain.d, 32)):
        trial = Marks(
            facets.project(x + size * stream.directions(*x.shape), marks.facet), marks.facet
        )
        moves = allowed(trial) & facets.holds(trial)
        x = torch.where(moves[:, None], trial.x, x)
        # The steps settle where a third of them succeed.
        size = min(size * 8 ** (float(moves.double().mean()) - 1 / 3), domain.length)
    return Marks(x, marks.facet)
