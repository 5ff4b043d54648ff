"""The arcs of a disc, and those of the slit disc together with the two sides of its slit."""

import math

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Ball, Slit
from deepobstacle.problem.domains.corner import Corner
from deepobstacle.problem.parts.facets.base import Facets, Marks, trimmed
from deepobstacle.problem.parts.facets.curves import Curves, with_kinds
from deepobstacle.problem.probes import Function

_TURN = 2 * math.pi
_SEAM = 0.7390851332  # the angle at which a whole circle starts: no part is likely to end there
_SIDE = 1e-14  # of the height: how far to its own side a point of the slit lies


class Round(Curves):
    """Pieces of one closed path, each from `starts` to `stops` along it."""

    def __init__(self, ball: Ball, starts: Tensor, stops: Tensor):
        super().__init__(ball, len(starts))
        self._ball, self._starts, self._stops, self._spans = ball, starts, stops, stops - starts

    def _along(self, facet: Tensor, t: Tensor) -> Tensor:
        return placed(self._starts, t)[facet] + t * placed(self._spans, t)[facet]

    def _on_circle(self, angle: Tensor) -> Tensor:
        direction = torch.stack([angle.cos(), angle.sin()], -1)
        return placed(self._ball.center, angle) + self._ball.radius * direction

    def log_areas(self) -> Tensor:
        return (self._ball.radius * self._spans).log()

    def earlier(self) -> Tensor:
        return self.all.roll(1)

    def _runs(self, kept: Tensor) -> list[list[float]]:
        """The kept pieces, joined where one follows another."""
        runs: list[list[float]] = []
        for i in kept.tolist():
            if runs and runs[-1][1] == self._starts[i]:
                runs[-1][1] = float(self._stops[i])
            else:
                runs.append([float(self._starts[i]), float(self._stops[i])])
        return runs

    def _junction(self, i: int, valued: Tensor) -> Corner:
        """Where the arc i starts."""
        point = self.ends()[0][i]
        radius = self._ball.radius * min(1.0, float(self._spans[i]), float(self._spans[i - 1]))
        corner = Corner(point, (self._ball.center - point) / self._ball.radius, math.pi, radius)
        return with_kinds(corner, bool(valued[i]), bool(valued[i - 1]))

    def _apollonian(self, x: Tensor, kept: Tensor) -> Tensor:
        """On each arc, the parameter at which the distances to its ends have the ratio of x's."""
        facet = placed(kept, x.device)
        t = torch.zeros_like(facet, dtype=x.dtype)
        a, b = ((x[:, None] - self.at(facet, t + end)).norm(dim=2) for end in (0, 1))
        span = placed(self._spans, x)[facet]
        return 0.5 + 2 * ((span / 4).tan() * (a - b) / (a + b)).atan() / span


class Arcs(Round):
    @staticmethod
    def of(ball: Ball) -> "Arcs":
        start = torch.tensor([_SEAM], dtype=torch.float64)
        return Arcs(ball, start, start + _TURN)

    @property
    def rounding(self) -> float:  # type: ignore[override]
        return 1e-8 * self._ball.tolerance

    def at(self, facet: Tensor, t: Tensor) -> Tensor:
        return self._on_circle(self._along(facet, t))

    def parameter(self, x: Tensor, facet: Tensor) -> Tensor:
        local, span = x - placed(self._ball.center, x), placed(self._spans, x)[facet]
        angle = torch.atan2(local[..., 1], local[..., 0]) - placed(self._starts, x)[facet]
        return ((angle - span / 2 + math.pi) % _TURN - math.pi) / span + 0.5

    def cut(self, facet: Tensor, start: Tensor, stop: Tensor) -> Facets:
        """The first piece takes in the last, which ends at the seam."""
        starts, stops = self._along(facet, start), self._along(facet, stop)
        if len(facet) > 1:
            starts, stops = torch.cat([starts[-1:] - _TURN, starts[1:-1]]), stops[:-1]
        return Arcs(self._ball, starts, stops)

    def normal(self, marks: Marks) -> Tensor:
        return (marks.x - placed(self._ball.center, marks.x)) / self._ball.radius

    def _room(self, x: Tensor) -> Tensor:
        return self._ball.radius / 2 * self._ball.surrogate(x)

    def _trim(self, x: Tensor, middle: Tensor, half: Tensor) -> Tensor:
        """Positive on an arc, with a slope of 1 along the circle at its ends and of 0 across."""
        beyond = (x[:, None] - self._on_circle(middle)).square().sum(2) / (2 * self._ball.radius)
        depth = self._ball.radius * (1 - half.cos()) - beyond
        return (depth - (1 - half.cos()) * self._room(x)[:, None]) / half.sin().clamp_min(1e-9)

    def gaps(self, x: Tensor, kept: Tensor) -> Tensor:
        facet = placed(kept, x.device)
        half = placed(self._spans, x)[facet] / 2
        trim = self._trim(x, placed(self._starts, x)[facet] + half, half)
        return (self._room(x)[:, None] ** 2 + (-trim).relu() ** 2 + 1e-200).sqrt()

    def closeness(self, kept: Tensor) -> Function:
        if len(kept) == self.count:
            return lambda x: self._inverse(self._room(x))
        runs = self._runs(kept)
        if len(runs) > 1 and kept[0] == 0 and kept[-1] == self.count - 1:
            runs[0][0] = runs.pop()[0] - _TURN
        start, stop = torch.tensor(runs, dtype=torch.float64).T
        middle, half = (start + stop) / 2, (stop - start) / 2

        def function(x: Tensor) -> Tensor:
            trim = self._trim(x, placed(middle, x), placed(half, x))
            return self._inverse(trimmed(self._room(x)[:, None], trim, self._ball.radius)).sum(1)

        return function

    def corners(self, kept: Tensor) -> list[Corner]:
        valued = torch.isin(self.all, kept)
        return [self._junction(i, valued) for i in range(self.count) if valued[i] != valued[i - 1]]

    def blend(self, x: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
        points = self.at(placed(kept, x.device), self._apollonian(x, kept))
        return points, self._shares(self._inverse(self.gaps(x, kept)))


class SlitPieces(Round):
    """The path runs up the slit's left side for s from −1 to 0, round the circle from its top, and
    down the right side from 2π on. The angle θ about the tip is 0 on the left side."""

    def __init__(self, slit: Ball, starts: Tensor, stops: Tensor):
        super().__init__(slit, starts, stops)
        middles = (starts + stops) / 2
        self._sides = (middles > _TURN).double() - (middles < 0).double()  # 0 on the circle

    @staticmethod
    def of(slit: Slit) -> "SlitPieces":
        # No arc is the whole circle, whose two ends are one point. Nothing ends at its bottom.
        breaks = torch.tensor([-1, 0, math.pi + _SEAM, _TURN, _TURN + 1], dtype=torch.float64)
        return SlitPieces(slit, breaks[:-1], breaks[1:])

    def at(self, facet: Tensor, t: Tensor) -> Tensor:
        s, side = self._along(facet, t), placed(self._sides, t)[facet]
        height = torch.where(side < 0, s + 1, _TURN + 1 - s).clamp_min(1e-30)
        on_slit = torch.stack([_SIDE * side * height, height], -1)
        on_circle = self._on_circle(s.clamp(_SIDE, _TURN - _SIDE) + math.pi / 2)
        return torch.where(side[..., None] == 0, on_circle, on_slit)

    def _angle(self, x: Tensor) -> Tensor:
        return math.pi + torch.atan2(x[..., 0], -x[..., 1] - 1e-100)

    def parameter(self, x: Tensor, facet: Tensor) -> Tensor:
        side, r = placed(self._sides, x)[facet], x.norm(dim=-1)
        s = torch.where(side == 0, self._angle(x), torch.where(side < 0, r - 1, _TURN + 1 - r))
        return (s - placed(self._starts, x)[facet]) / placed(self._spans, x)[facet]

    def cut(self, facet: Tensor, start: Tensor, stop: Tensor) -> Facets:
        starts = self._along(facet, start)
        return SlitPieces(self._ball, starts, torch.cat([starts[1:], self._stops[-1:]]))

    def normal(self, marks: Marks) -> Tensor:
        side = placed(self._sides, marks.x)[marks.facet, None]
        return torch.where(side == 0, marks.x, torch.cat([-side, 0 * side], 1))

    def _coordinates(self, x: Tensor, side: int, power: float = 0.25) -> tuple[Tensor, Tensor]:
        """The gap to the circle or to one side, and the place s along it."""
        r, angle = (x.square().sum(1) + 1e-200).sqrt(), self._angle(x)
        if not side:
            return (1 - r**2).abs() / 2, angle
        gap = r**power * (power * (angle if side < 0 else _TURN - angle)).sin() / power
        return gap, r - 1 if side < 0 else _TURN + 1 - r

    def _trimmed(self, x: Tensor, start: float, stop: float) -> tuple[Tensor, Tensor | None]:
        """The gap to the curve that holds this run, and its trim unless the run is all of it."""
        side = (start >= _TURN) - (stop <= 0)
        gap, s = self._coordinates(x, side)
        ends = [s - start] * (start not in (-1, 0, _TURN))
        ends += [stop - s] * (stop not in (0, _TURN, _TURN + 1))
        if not ends:
            return gap, None
        trim = ends[0] if len(ends) == 1 else ends[0] * ends[1] / (stop - start)
        return gap, trim if side else trim * x.square().sum(1)  # θ has no limit at the tip

    def gaps(self, x: Tensor, kept: Tensor) -> Tensor:
        each = [
            self._trimmed(x, float(self._starts[i]), float(self._stops[i])) for i in kept.tolist()
        ]
        gaps = [p if w is None else (p**2 + (-w).relu() ** 2 + 1e-200).sqrt() for p, w in each]
        return torch.stack(gaps, 1)

    def closeness(self, kept: Tensor) -> Function:
        curves = ((-1, 0), (0, _TURN), (_TURN, _TURN + 1))
        runs = [(max(a, c), min(b, d)) for a, b in self._runs(kept) for c, d in curves]
        runs = [(a, b) for a, b in runs if a < b]
        both = curves[0] in runs and curves[2] in runs

        def function(x: Tensor) -> Tensor:
            each = [self._trimmed(x, *run) for run in runs if not (both and run in curves[::2])]
            gaps = [p if w is None else trimmed(p, w, 1.0) for p, w in each]
            gaps += [self._coordinates(x, -1, power=0.5)[0]] if both else []
            return self._inverse(torch.stack(gaps, 1)).sum(1)

        return function

    def corners(self, kept: Tensor) -> list[Corner]:
        """A junction on the slit gets none: its functions would jump on the other side."""
        valued, round_ = torch.isin(self.all, kept), self._sides == 0
        starts = (round_ & round_.roll(1) & (valued != valued.roll(1))).nonzero()[:, 0].tolist()
        tip = with_kinds(self._ball.corners[0], bool(valued[0]), bool(valued[-1]))
        return [tip, *(self._junction(i, valued) for i in starts)]

    def blend(self, x: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
        facet = placed(kept, x.device)
        straight = self.parameter(x[:, None], facet).clamp(0, 1)
        t = torch.where(placed(self._sides, x)[facet] == 0, self._apollonian(x, kept), straight)
        return self.at(facet, t), self._shares(self._inverse(self.gaps(x, kept)))
