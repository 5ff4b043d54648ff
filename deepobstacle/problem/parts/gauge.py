"""Judges comparisons on the boundary with a tolerance, so that `x == 0` means the side."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.constants import placed
from deepobstacle.problem.parts.conditions import Comparison
from deepobstacle.problem.parts.facets import Facets, Marks
from deepobstacle.problem.probes import with_gradient

SETTLED = 1e6  # of the domain's length: the margin of a comparison on a facet that it follows
# A strip along a facet is a sliver, and no part of the next facet, if it is thinner than both
_SLIVER = 3e-3  # of the domain's length, so that x > 0.999 names the side x = 1, and
_THIN = 1e-2  # of the domain's least half-width and of that facet's size.
# These two are shares of the range of a comparison's margin over the domain.
_APART = 2e-2  # a wider gap in the margins separates two components of the boundary
_RESOLVED = 1e-4  # a thinner strip along a facet cannot be taken as it is written
_FOLLOWED = 0.02  # of a facet's points: with more at one margin, a comparison follows it


@dataclass
class Gauge:
    """The comparisons' margins as lengths, each shifted for each facet."""

    comparisons: list[Comparison] = field(repr=False)
    far: float  # the margin where a comparison is undefined, and so false
    scales: Tensor  # [K]
    offsets: Tensor  # [F, K]
    hairs: Tensor  # [K]: a region that is no deeper than this is no part
    leans: Tensor  # [F, K]: where a margin vanishes on a facet, its slope inwards
    slopes: Tensor  # [F, K]: and along the facet

    def lengths(self, x: Tensor) -> Tensor:
        """[N, K], before any shift."""
        each = [_signed(comparison, x) for comparison in self.comparisons]
        table = torch.stack(each, 1) / placed(self.scales, x) if each else x[:, :0]
        return table.nan_to_num(-self.far).clamp(-self.far, self.far)

    def table(self, marks: Marks) -> Tensor:
        return self.lengths(marks.x) + placed(self.offsets, marks.x)[marks.facet]

    def trims(self, x: Tensor, kept: Tensor, gaps: Tensor) -> Tensor:
        """[N, facets, K]: where they vanish, with a slope of 1 along each facet and 0 across."""
        offsets, leans, slopes = (
            placed(table, x)[placed(kept, x.device)]
            for table in (self.offsets, self.leans, self.slopes)
        )
        return (self.lengths(x)[:, None] + offsets - leans * gaps[..., None]) / slopes

    def fit_rims(self, facets: Facets, before: Marks, after: Marks) -> None:
        """To pairs of all but equal points, between which some comparison changes."""
        changes = (self.table(before) > 0) != (self.table(after) > 0)
        for k in changes.any(0).nonzero()[:, 0].tolist():
            marks = before[changes[:, k]]
            inward = -facets.normal(marks)
            gradient = with_gradient(self.comparisons[k].margin, marks.x)[1] / self.scales[k]
            lean = (gradient * inward).sum(1).nan_to_num(0.0, 0.0, 0.0)
            slope = (gradient - lean[:, None] * inward).norm(dim=1).nan_to_num(1.0, 1.0)
            for facet in marks.facet.unique():
                own = marks.facet == facet
                self.leans[facet, k] = lean[own].median()
                self.slopes[facet, k] = slope[own].median().clamp_min(_RESOLVED)

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("scales", "offsets", "leans", "slopes")}

    def restored(self, state: dict[str, Any]) -> "Gauge":
        return replace(self, **state)


def _signed(comparison: Comparison, x: Tensor) -> Tensor:
    value = comparison.margin(x)
    return -value.abs() if comparison.sense == "==" else value


def fit_gauge(comparisons: list[Comparison], facets: Facets, marks: Marks, inner: Tensor) -> Gauge:
    """`inner` are points inside the domain."""
    domain, x = facets.domain, torch.cat([marks.x, inner])
    scales = torch.tensor([_slope(c, x) for c in comparisons], dtype=torch.float64)
    zeros = torch.zeros(facets.count, len(comparisons), dtype=torch.float64)
    hairs = torch.full_like(scales, domain.tolerance)
    far = SETTLED * domain.length
    gauge = Gauge(comparisons, far / 2, scales, zeros, hairs, zeros.clone(), zeros + 1)
    counts = marks.facet.bincount(minlength=facets.count)
    sliver = min(_SLIVER * domain.length, _THIN * float(domain.half_widths.min()))
    for k, lengths in enumerate(gauge.lengths(x).T):
        usable = lengths[lengths.abs() < gauge.far]
        extent = min(float(usable.max() - usable.min()), 2 * domain.length) if len(usable) else 0.0
        lengths, equality = lengths[: len(marks)], comparisons[k].sense == "=="
        near = lengths.abs() <= (domain.tolerance if equality else min(sliver, _APART * extent))
        gauge.offsets[:, k] = -far * equality
        followed = marks.facet[near].bincount(minlength=facets.count) > _FOLLOWED * counts
        for facet in followed.nonzero()[:, 0].tolist():
            own = marks.facet == facet
            mode = lengths[own & near].median()
            _follow(gauge, k, facets, marks[own], lengths[own], float(mode), extent)
    return gauge


def _slope(comparison: Comparison, x: Tensor) -> float:
    """The usual one near the margin's zeros."""
    value, gradient = with_gradient(comparison.margin, x)
    slopes = gradient.norm(dim=1)
    rows = value.isfinite() & slopes.isfinite() & (slopes > 0)
    if not rows.any():
        return 1.0
    nearest = value[rows].abs().argsort()[: 1 + int(rows.sum()) // 20]
    return float(slopes[rows][nearest].median())


def _follow(
    gauge: Gauge, k: int, facets: Facets, marks: Marks, lengths: Tensor, mode: float, extent: float
) -> None:
    """Settles a comparison whose margin is `mode`, all but zero, along a facet or a piece of it."""
    domain = facets.domain
    same = (lengths - mode).abs() <= domain.tolerance
    if same.sum() < min(len(same), max(8, _FOLLOWED * len(same))):
        return
    size = float((marks.x[same] - marks.x[same][0]).norm(dim=1).max())
    if domain.d > 1 and abs(mode) > domain.tolerance + _THIN * size:
        return
    strict = gauge.comparisons[k].sense == ">"
    # In mapped coordinates, the user's x < 1 may hold on the side x = 1 by rounding.
    rounding = max(facets.rounding, domain.tolerance / 100 * (domain.to_user is not None))
    holds = bool(lengths[same].min() > rounding) if strict else mode >= -domain.tolerance
    sign, others = (1 if holds else -1), lengths[~same] - mode
    hair = domain.tolerance + 2 * abs(mode)
    if not len(others):
        offset = SETTLED * domain.length
    elif others.abs().min() > _APART * extent:
        offset = float(others.abs().min()) / 2
    elif (sign * others > 0).all():
        offset = 2 * hair
    elif abs(mode) > _RESOLVED * extent:
        return
    else:
        raise InputError(
            f"boundary: a condition follows the boundary at {domain.show(marks.x[same][0])}, where "
            "domain.inside does not have that piece as one of its own. Write domain.inside as a "
            "formula of comparisons joined by and, as in 'r < 1 and y > 0'."
        )
    gauge.offsets[marks.facet[0], k] = sign * offset - mode
    gauge.hairs[k] = max(float(gauge.hairs[k]), hair)
