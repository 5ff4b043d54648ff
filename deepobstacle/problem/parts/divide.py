"""Divides a domain's boundary among parts, and refuses those that leave or get nothing."""

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem import limits
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.formula import Formula, apply, number
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.parts import conditions as logic
from deepobstacle.problem.parts.conditions import ALWAYS, Comparisons, Condition, denied, joined
from deepobstacle.problem.parts.entries import REST
from deepobstacle.problem.parts.facets import Curves, Facets, Marks, facets_of
from deepobstacle.problem.parts.gauge import Gauge, fit_gauge
from deepobstacle.problem.parts.layout import SPLIT, Layout, Split, simplest
from deepobstacle.problem.parts.part import Part
from deepobstacle.problem.parts.search import witnesses
from deepobstacle.problem.parts.tracing import traced
from deepobstacle.problem.probes import last_inside
from deepobstacle.problem.streams import Stream


def divide(domain: Domain, parts: list[Part], strict: bool = True) -> Layout:
    """Unless it is `strict`, a part may get nothing."""
    facets, stream = facets_of(domain), Stream(0, "parts")
    marks, comparisons = facets.scout(stream), Comparisons()
    # Curves are cut where a condition changes, so that there an angle may jump.
    comparisons.rewrites_angles = domain.d > 1 and not isinstance(facets, Curves)
    own = [_condition(part, domain, marks.x[:64], comparisons) for part in parts]
    for k, part in enumerate(parts):
        if part.detail is not None:
            own[k] = joined(True, own[k], comparisons.leaf(part.detail, ">"))
    if len(comparisons) > limits.COMPARISONS:
        raise InputError(f"boundary: more than the limit of {limits.COMPARISONS} comparisons.")
    # One more region, the last, is what no part covers.
    free = [joined(True, *map(denied, own[:k])) for k in range(len(own) + 1)]
    regions = [joined(True, *pair) for pair in zip([*own, ALWAYS], free, strict=True)]
    gauge = fit_gauge(comparisons, facets, marks, domain.interior_points(256, stream))
    pivots = [joined(True, p, free[k]) for k, c in enumerate(own) for p in logic.pivots(c)]
    if domain.d > 1:
        goals = list(dict.fromkeys([*regions, *pivots]))
        marks = Marks.join(marks, witnesses(goals, facets, gauge, marks))
    depth, found = _deepest(regions, gauge.table(marks), gauge.hairs)
    # Points on a rim or a sliver say nothing, unless they are all that a tiny facet has.
    told = marks.facet[depth > 0].bincount(minlength=facets.count) > 0
    rows = (depth > 0) | (~told[marks.facet] & (found < len(parts)))
    marks, found = marks[rows], found[rows]
    if isinstance(facets, Curves):
        marks, found = _beside_breaks(facets, gauge, regions, marks, found)
    _require_cover(domain, parts, marks, found, strict)
    if isinstance(facets, Curves):
        return _cut(facets, gauge, regions, marks, found)
    return _split(facets, gauge, regions[:-1], marks, found)


def _condition(part: Part, domain: Domain, x: Tensor, comparisons: Comparisons) -> Condition:
    if part.face is not None:
        end = float(torch.cat([domain.lower, domain.upper])[part.face])
        return comparisons.leaf(Formula(apply("-", axis(part.face % domain.d), number(end))), "==")
    if part.where is None:
        return ALWAYS
    if isinstance(part.where, Formula):
        return comparisons.read(part.where.expression)
    if not torch.isin(part.where(x), x.new_tensor([0, 1])).all():
        raise InputError(f"{part.key}.where must give true or false, as x[:, 0] < 0 does.")
    return traced(part.where, x, comparisons) or comparisons.opaque(part.where)


def _deepest(
    regions: list[Condition], table: Tensor, hairs: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    depth, region = torch.stack([logic.margin(region, table, hairs) for region in regions]).max(0)
    return depth, region


def _require_cover(
    domain: Domain, parts: list[Part], marks: Marks, found: Tensor, strict: bool
) -> None:
    for index, part in enumerate(parts if strict else ()):
        if part.name != REST and not (found == index).any():
            fault = "its condition holds on no piece of it" if part.where else "none of it is left"
            order = " that the parts above it leave" * bool(index and part.where)
            raise InputError(
                f"{part.key} applies nowhere on the boundary: {fault}{order}. The first part that "
                "applies counts, and a single point or edge is no part."
            )
    if len(bare := marks.x[found == len(parts)]):
        listed = any(part.key.startswith("boundary[") for part in parts)
        remedy = f"Add '{REST}: 0' for a value, or '{REST}: {{flux: 0}}' for a free side."
        if listed:
            remedy = f"For the {REST}, end the list with a part without where: '- {{flux: 0}}'."
        place = domain.show(bare[len(bare) // 2])
        raise InputError(f"boundary: no part covers the boundary at {place}. {remedy}")


def _breaks(
    curves: Curves, gauge: Gauge, regions: list[Condition], marks: Marks, found: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The pieces in their order: each one's facet, part, and parameters of start and first mark."""
    t = curves.parameter(marks.x, marks.facet)
    order = (2 * marks.facet + t).argsort(stable=True)
    facet, t, found = marks.facet[order], t[order], found[order]
    first = facet != facet.roll(1)
    first[0] = True
    breaks = (~first & (found != found.roll(1))).nonzero()[:, 0]

    def before(s: Tensor) -> Tensor:
        table = gauge.table(Marks(curves.at(facet[breaks], s[:, 0]), facet[breaks]))
        return _deepest(regions, table)[1] == found[breaks - 1]

    starts = torch.zeros_like(t)
    if len(breaks):
        steps = t[breaks] - t[breaks - 1]
        starts[breaks] = last_inside(before, t[breaks - 1, None], steps[:, None])[:, 0]
    rows = first.index_fill(0, breaks, True)
    return facet[rows], found[rows], starts[rows], t[rows]


def _beside_breaks(
    curves: Curves, gauge: Gauge, regions: list[Condition], marks: Marks, found: Tensor
) -> tuple[Marks, Tensor]:
    """With further marks, on the short pieces that may hide between those of two parts."""
    shares = 0.25 ** torch.arange(1, 12, dtype=torch.float64)
    for _ in regions:
        facet, parts, starts, t = _breaks(curves, gauge, regions, marks, found)
        rows = (starts > 0).nonzero()[:, 0].repeat_interleave(len(shares))
        t = starts[rows].lerp(t[rows], shares.repeat(len(rows) // len(shares)))
        more = Marks(curves.at(facet[rows], t), facet[rows])
        depth, own = _deepest(regions, gauge.table(more), gauge.hairs)
        if not (new := (depth > 0) & (own != parts[rows]) & (own != parts[rows - 1])).any():
            break
        marks, found = Marks.join(marks, more[new]), torch.cat([found, own[new]])
    return marks, found


def _cut(
    curves: Curves, gauge: Gauge, regions: list[Condition], marks: Marks, found: Tensor
) -> Layout:
    """Each piece of a curve becomes a facet of its own."""
    facet, parts, starts, _ = _breaks(curves, gauge, regions, marks, found)
    facets = curves.cut(facet, starts, torch.where(starts.roll(-1) == 0, 1.0, starts.roll(-1)))
    owners = parts[: facets.count]
    return Layout(facets, owners, gauge, [], facets.scout(Stream(0, "pieces")))


def _split(
    facets: Facets, gauge: Gauge, regions: list[Condition], marks: Marks, found: Tensor
) -> Layout:
    owners, table = torch.full((facets.count,), SPLIT), gauge.table(marks)
    alike: dict[tuple[tuple[int, Condition], ...], list[int]] = {}
    for facet in range(facets.count):
        rows = marks.facet == facet
        parts = found[rows].unique().tolist()
        if len(parts) == 1:
            owners[facet] = parts[0]
            continue
        own = tuple((k, simplest(regions[k], table[rows], found[rows] == k)) for k in parts)
        alike.setdefault(own, []).append(facet)
    # On a facet that no search has met, the conditions count as they stand.
    splits = [Split(torch.tensor(fs), dict(own or enumerate(regions))) for own, fs in alike.items()]
    layout = Layout(facets, owners, gauge, splits, marks)
    gauge.fit_rims(facets, *layout.rims)
    return layout
