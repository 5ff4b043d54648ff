"""The value and the rule at any time and state."""

from functools import cached_property

import torch
from torch import Tensor

from deepobstacle.analysis.stopping.simulation import CHUNK
from deepobstacle.method.stopping.blocks import gradient_of
from deepobstacle.method.stopping.model import StoppingModel
from deepobstacle.method.stopping.trial import trial_points
from deepobstacle.problem.domains.cylinder import at_time

_SAME_DATE = 1e-4  # of the horizon: 0.3333 is the date 1/3
_PAIRS = 1024  # of quasi-random steps to the next date
_SHIFT = 0.05  # of a coordinate's spread, for the slope across a jump
_BEYOND = 0.1  # of the range of the trial paths: further out, a state is far


class StoppingAnswer:
    def __init__(self, model: StoppingModel):
        """`model` is in float64."""
        self.model, self.option = model.requires_grad_(False), model.option

    def at(self, points: Tensor) -> dict[str, Tensor]:
        """u, its gradient, payoff, contact (whether to exercise) and far (whether no trial path
        came near). NaN where there is no such time or state."""
        option = self.option
        x, t = points[:, :-1], self._snapped(points[:, -1])
        valid = points.isfinite().all(1) & (t >= 0) & (t <= option.horizon)
        if option.process.geometric:
            valid &= (x > 0).all(1)
        start = at_time(option.process.start[None], 0.0)
        points = torch.where(valid[:, None], torch.cat([x, t[:, None]], 1), start)
        parts = [self._evaluate(rows) for rows in torch.cat([points, start]).split(CHUNK)]
        values = {name: torch.cat([part[name] for part in parts])[:-1] for name in parts[0]}
        valid &= values["u"].isfinite()
        for value in values.values():
            value[~valid] = torch.nan
        return values | {"untimely": (t < 0) | (t > option.horizon)}

    def _snapped(self, times: Tensor) -> Tensor:
        """To the nearest date, if that is near. A date that has just passed is gone otherwise."""
        horizon, dates = self.option.horizon, self.option.dates
        if dates is None:
            return times.masked_fill((times - horizon).abs() < 1e-12 * horizon, horizon)
        nearest = dates[torch.bucketize(times.contiguous(), (dates[1:] + dates[:-1]) / 2)]
        return torch.where((times - nearest).abs() <= _SAME_DATE * horizon, nearest, times)

    def by_network(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """u, the payoff and whether to exercise, at times of the grid on which it was trained."""
        model, dates, times = self.model, self.option.dates, points[:, -1].detach()
        reading = model.features.read(points, torch.float64)
        heads, payoff = model(reading), reading.payoff
        allowed = torch.ones_like(times).bool() if dates is None else torch.isin(times, dates)
        last = times >= self.option.horizon
        stops = model.stops(reading, heads) & allowed
        premium = torch.where(allowed, heads.premium.relu(), heads.premium)
        u = torch.where(stops | last, payoff, payoff + model.survey.unit * premium)
        if model.survey.nonnegative:
            return u.maximum(payoff.clamp_max(0)), payoff, torch.where(last, payoff > 0, stops)
        return u, payoff, stops | last

    def urge(self, points: Tensor) -> Tensor:
        """Positive where one exercises, and continuous, so that a contour finds the boundary."""
        size = self.model.firmness(self.model(self.model.features.read(points, torch.float64)))
        return torch.where(self.by_network(points)[2], size.clamp_min(1e-300), -size)

    def _evaluate(self, points: Tensor) -> dict[str, Tensor]:
        with torch.enable_grad():
            x = points.clone().requires_grad_()
            u, payoff, stops = self.by_network(x)
            u, gradient = u.detach().clone(), gradient_of(u, x)
        dates = self.option.dates
        if dates is not None and self.option.leaps:  # the network knows only the dates
            between = (~torch.isin(points[:, -1], dates)).nonzero()[:, 0]
            for rows in between.split(CHUNK // (2 * _PAIRS)) if len(between) else ():
                u[rows], gradient[rows] = self._waiting(points[rows], dates)
        values = {"u": u, "gradient": gradient, "payoff": payoff.detach().clone()}
        return values | {"contact": stops.double(), "far": self._far(points).double()}

    def _waiting(self, points: Tensor, dates: Tensor) -> tuple[Tensor, Tensor]:
        """u and its gradient, from the mean of u at the next date."""
        option, survey = self.option, self.model.survey
        following = dates[torch.searchsorted(dates, points[:, -1].contiguous())]
        times = torch.stack([points[:, -1], following])
        discount = (-option.rate * times.diff(dim=0)[0]).exp()
        each, shocks = times.repeat_interleave(2 * _PAIRS, 1), self._shocks.repeat(len(points), 1)

        def mean(x: Tensor) -> Tensor:
            ends = option.process.paths(
                x[:, :-1].repeat_interleave(2 * _PAIRS, 0), each, shocks[None]
            )
            return discount * self.by_network(ends[1])[0].view(len(points), -1).mean(1)

        if not survey.jumps:
            with torch.enable_grad():
                x = points.clone().requires_grad_()
                u = mean(x)
                return u.detach(), gradient_of(u, x)
        shares = _SHIFT * survey.spreads / option.process.start
        shifts = at_time(shares.clamp_max(_SHIFT).diag(), 0.0)[:, None] * points
        slopes = [(mean(points + s) - mean(points - s)) / (2 * s.sum(1)) for s in shifts]
        return mean(points), torch.stack(slopes, 1)

    @cached_property
    def _shocks(self) -> Tensor:
        sobol = torch.quasirandom.SobolEngine(self.option.process.d, scramble=True, seed=0)
        normals = torch.special.ndtri(sobol.draw(_PAIRS, dtype=torch.float64).clamp_min(1e-9))
        return self.option.process.correlation.mixed(torch.cat([normals, -normals]))

    @cached_property
    def trials(self) -> Tensor:
        """[times, paths, d + 1]: where the training has been."""
        with torch.no_grad():
            return trial_points(self.option, self.model.schedule)

    def _marks(self, points: Tensor) -> Tensor:
        """The coordinates, and the inputs that the network has of them."""
        inputs = self.model.features.read(points, torch.float64).inputs
        x, scales = points[:, :-1], self.model.survey.scales
        assert scales is not None
        return torch.cat(
            [x.log() if self.option.process.geometric else x, inputs[:, : len(scales)]], 1
        )

    @cached_property
    def _ranges(self) -> tuple[Tensor, Tensor]:
        """Of the marks, between each two times of the trials."""
        low, high = map(
            torch.stack, zip(*(self._marks(x).aminmax(dim=0) for x in self.trials), strict=True)
        )
        low, high = low[:-1].minimum(low[1:]), high[:-1].maximum(high[1:])
        spare = _BEYOND * (high - low) + 1e-6 * (high.abs() + low.abs())
        return low - spare, high + spare

    def _far(self, points: Tensor) -> Tensor:
        inner = self.trials[1:-1, 0, -1].contiguous()
        span, marks = torch.bucketize(points[:, -1].contiguous(), inner), self._marks(points)
        low, high = (end[span] for end in self._ranges)
        return ((marks < low) | (marks > high)).any(1)
