"""Importance sampling from a mixture of charts whose cells follow the residual."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.sampling.charts import Chart, Grid, Shells, Whole
from deepobstacle.method.sampling.times import Extruded, Times
from deepobstacle.method.settings import SamplerSettings
from deepobstacle.method.survey.peaks import Peak
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.domains import Cylinder, Domain
from deepobstacle.problem.parts.sides import Sides
from deepobstacle.problem.streams import Stream

_SPOT_SHARE = 0.125
_SIDE_SHARE = 0.2
_EVEN_TIMES, _FEW_TIMES = 16, 4  # cells in each window, for a chart of one cell and one of many


@dataclass
class Points:
    """Several independent sets, end to end. For each, Σ exp(log_weight)·v(x) estimates ∫ v."""

    x: Tensor  # [N, d]; a point that fell outside is replaced by one inside, with no weight
    log_weight: Tensor
    cells: list[tuple[Tensor, Tensor]]  # for each chart, a point's cells and their shares of it
    normal: Tensor | None = None  # [N, d]: outwards at points of the flux parts, and zero inside

    def part(self, start: int, stop: int) -> "Points":
        """To be prepared: it has no cells."""
        rows: dict[str, Any] = {
            name: value[start:stop] for name, value in vars(self).items() if torch.is_tensor(value)
        }
        return replace(self, cells=[], **rows)


class Sampler:
    at_once = 16384  # points that are drawn and prepared together, unless one step has more

    def __init__(
        self,
        domain: Domain,
        survey: Survey,
        settings: SamplerSettings,
        device: torch.device,
        sides: Sides | None = None,
    ):
        """With `sides`, a share of each set lies on them, and is weighted for their integral."""
        self._domain, self._settings = domain, settings
        self._sides, self._times = sides, _times(domain, survey, _EVEN_TIMES)
        self._anchor = domain.anchor.to(device)
        self._charts = _charts(domain, survey) if settings.mixture else [(Whole(domain), 1.0)]
        self._priors = [chart.prior.to(device) for chart, _ in self._charts]
        self.masses = [prior.clone() for prior in self._priors]
        """The share of the residual lately seen in each cell: all the state that a sampler has."""

    def add(self, chart: Chart) -> None:
        """Gives half of the points to one more chart, on the CPU."""
        self._charts = [*((old, share / 2) for old, share in self._charts), (chart, 0.5)]
        self._priors.append(chart.prior)
        self.masses.append(chart.prior)

    def draw(self, sets: int, n: int, stream: Stream) -> Points:
        count = 0 if self._sides is None else int(_SIDE_SHARE * n)
        inner = self._inside(sets, n - count, stream)
        if self._sides is None or not count:
            return inner
        outer = self.on_sides(self._sides, sets * count, stream)
        order = stream.uniform(sets * count).argsort()

        def joined(first: Tensor, second: Tensor) -> Tensor:
            pieces = first.unflatten(0, (sets, -1)), second[order].unflatten(0, (sets, -1))
            return torch.cat(pieces, 1).flatten(0, 1)

        def padded(values: Tensor) -> Tensor:
            return pad(values.unflatten(1, (sets, -1)), (0, count)).flatten(1)

        assert outer.normal is not None
        return Points(
            joined(inner.x, outer.x),
            joined(inner.log_weight, outer.log_weight + math.log(sets)),
            [(padded(cells), padded(shares)) for cells, shares in inner.cells],
            joined(outer.normal.new_zeros(len(inner.x), outer.normal.shape[1]), outer.normal),
        )

    def on_sides(self, sides: Sides, n: int, stream: Stream, fresh: bool = False) -> Points:
        """One set, on the flux parts alone."""
        x, normal, log_weight = sides.draw(n, stream, fresh=fresh)
        if self._times is not None:
            times, log_density = self._times.draw(len(x), stream)
            x, log_weight = torch.cat([x, times], 1), log_weight - log_density
        return Points(x, log_weight, [], normal)

    def _inside(self, sets: int, n: int, stream: Stream) -> Points:
        counts = [int(share * n) for _, share in self._charts]
        counts[0] += n - sum(counts)
        # Half of the points ignore the residual, so that a new fault is still seen.
        tables = [
            prior.lerp(mass, 0.5) for prior, mass in zip(self._priors, self.masses, strict=True)
        ]
        pieces = []
        for (chart, _), table, count in zip(self._charts, tables, counts, strict=True):
            # One point from each of `count` slices of equal probability.
            quantiles = (
                torch.arange(count, device=stream.device) + stream.uniform(sets, count)
            ) / count
            cells = torch.searchsorted(table.cumsum(0), quantiles.flatten()).clamp_max(
                len(table) - 1
            )
            pieces.append(chart.place(cells, stream).view(sets, count, self._domain.d))
        x = torch.cat(pieces, 1).flatten(0, 1)
        inside = self._domain.inside(x)
        x = torch.where(inside[:, None], x, self._anchor)
        densities, located = [], []
        for (chart, _), table, count in zip(self._charts, tables, counts, strict=True):
            cells, within = chart.locate(x)
            parts = table.log()[cells] + within
            total = parts.logsumexp(0)
            located.append((cells, (parts - total).exp()))
            densities.append(total + (math.log(count) if count else -math.inf))
        log_weight = torch.where(inside, -torch.stack(densities).logsumexp(0), -torch.inf)
        return Points(x, log_weight, located)

    def adapt(self, points: Points, residual: Tensor, rate: float = 0.1) -> None:
        """Move towards where the residual is: its integrand times the weight at each point."""
        if not self._settings.adaptive:
            return
        residual = residual.abs().nan_to_num(0.0, 0.0)
        for index, (cells, shares) in enumerate(points.cells):
            old = self.masses[index]
            seen = torch.zeros_like(old).index_add_(
                0, cells.flatten(), (shares * residual).flatten()
            )
            self.masses[index] = torch.where(seen.sum() > 0, old.lerp(seen / seen.sum(), rate), old)


def _charts(domain: Domain, survey: Survey) -> list[tuple[Chart, float]]:
    """The charts, with the share of the points that each draws."""
    is_timed = isinstance(domain, Cylinder)
    charts = _timed_charts(domain, survey) if is_timed else _main_charts(domain, survey)
    if not survey.spots:
        return charts
    spots = Shells(domain, [s.center for s in survey.spots], [s.radius for s in survey.spots])
    return [*((chart, share * (1 - _SPOT_SHARE)) for chart, share in charts), (spots, _SPOT_SHARE)]


def _times(domain: Domain, survey: Survey, even: int) -> Times | None:
    if not isinstance(domain, Cylinder) or survey.timing is None:
        return None
    return Times(domain.duration, survey.timing, even * survey.timing.windows)


def _timed_charts(domain: Domain, survey: Survey) -> list[tuple[Chart, float]]:
    """Those of space, over time. A grid is one of space and time, as long as that has few axes."""
    many, few = _times(domain, survey, _EVEN_TIMES), _times(domain, survey, _FEW_TIMES)
    assert isinstance(domain, Cylinder) and survey.timing is not None and many and few
    charts: list[tuple[Chart, float]] = []
    for chart, share in _main_charts(domain.space, replace(survey, peaks=survey.timing.peaks)):
        if isinstance(chart, Grid):
            if domain.d <= LOW_DIMENSION:
                share /= 2
                charts.append((Grid(domain), share))
            chart = Whole(domain.space)
        charts.append((Extruded(chart, many if isinstance(chart, Whole) else few), share))
    return charts


def _shapes(peaks: list[Peak], count: int) -> Tensor | None:
    """Of the shells around `count` centres, the peaks first. None if all are round."""
    long = {i: peak.axes / peak.radius for i, peak in enumerate(peaks) if peak.axes is not None}
    if not long:
        return None
    sphere = torch.eye(len(peaks[0].center), dtype=torch.float64)
    return torch.stack([long.get(i, sphere) for i in range(count)])


def _main_charts(domain: Domain, survey: Survey) -> list[tuple[Chart, float]]:
    foci = [(corner.point, corner.radius) for corner in domain.corners] + domain.foci
    centers = [peak.center for peak in survey.peaks] + [point for point, _ in foci]
    radii = [peak.radius for peak in survey.peaks] + [radius / 8 for _, radius in foci]
    shapes = _shapes(survey.peaks, len(centers))
    if domain.d <= LOW_DIMENSION:
        shells = [(Shells(domain, centers, radii, shapes), 0.25)] if centers else []
        share = 0.75 if centers else 1.0
        if domain.sparse and survey.edition > 1:
            return [(Whole(domain), 0.75 * share), (Grid(domain), 0.25 * share), *shells]
        return [(Grid(domain), share), *shells]
    if not centers:
        return [(Whole(domain), 0.75), (Shells(domain, [domain.middle], [domain.length]), 0.25)]
    share = 0.5 if survey.background else 0.875
    return [(Whole(domain), 1 - share), (Shells(domain, centers, radii, shapes), share)]
