"""Following the trained rule and hedge along fresh paths."""

from collections.abc import Iterator

import torch
from torch import Tensor

from deepobstacle.method.stopping.model import StoppingModel, Walk
from deepobstacle.method.stopping.paths import Paths, PathSampler
from deepobstacle.method.stopping.trial import check_paths
from deepobstacle.problem.streams import Stream

CHUNK = 4096  # points that go through the network at once
FINER = 8  # than in training, are the steps of an assessment


class Simulation:
    def __init__(self, model: StoppingModel, steps: int):
        self.model, self.option = model, model.option
        self.schedule = model.option.schedule(steps)
        self.sampler = PathSampler(self.option, self.schedule)

    def shocks(self, count: int, stream: Stream) -> Iterator[Tensor]:
        """For so many paths, some at a time."""
        for done in range(0, count, self.sampler.at_once):
            yield self.sampler.shocks(min(self.sampler.at_once, count - done), stream)

    def walks(self, paths: Paths) -> Iterator[tuple[Paths, Walk]]:
        size = max(4, CHUNK // self.schedule.steps)
        for start in range(0, paths.shocks.shape[1], size):
            part = paths.part(start, start + size)
            walk = self.model.walk(self.model.batch(part), self.schedule)
            if not (walk.payoffs + walk.gains).isfinite().all():
                check_paths(self.option, part.points)
            yield part, walk

    def earnings(self, paths: Paths, first: int = 1) -> Tensor:
        """[N]: the payoff less the hedge's gains, if the rule applies from step `first` on."""
        return torch.cat([earned(walk, first) for _, walk in self.walks(paths)])

    def values(self, points: Tensor, last: bool) -> Tensor:
        """u at points [N, d + 1] of one date, by the network. `last` says that it is the end."""
        if last:
            return self.option.payoff(points)
        model = self.model
        reading = model.features.read(points, model.dtype)
        return reading.payoff + model.survey.unit * model(reading).premium.relu()

    def nested_gains(self, paths: Paths, pairs: int, stream: Stream) -> Tensor:
        """[K + 1, N]: the martingale that sums u less its expectation a step before.

        The error of the simulated expectation has mean zero whatever the path does, so it can
        only raise the upper bound.
        """
        discounts = self.model.discounts(self.schedule, stream.device)
        changes = torch.zeros_like(paths.points[..., 0])
        for step in range(1, self.schedule.steps + 1):
            starts = paths.points[step - 1].split(max(1, CHUNK // (2 * pairs)))
            means = torch.cat([self._expected(some, step, pairs, stream) for some in starts])
            reached = self.values(paths.points[step], step == self.schedule.steps)
            changes[step] = discounts[step] * (reached - means)
        return changes.cumsum(0)

    def _expected(self, points: Tensor, step: int, pairs: int, stream: Stream) -> Tensor:
        """u at that step, from points [N, d + 1] a step before. Opposite shocks take out the odd
        part of the noise, and the hedge most of the rest."""
        model, process, count = self.model, self.option.process, len(points)
        times = self.schedule.times[step - 1 : step + 1, None]
        shocks = process.correlation.shocks(stream, count * pairs)
        starts, span = points.repeat_interleave(pairs, 0), times.diff(dim=0)[0]
        ends = process.paths(starts[:, :-1].repeat(2, 1), times, torch.cat([shocks, -shocks])[None])
        values = self.values(ends[1], step == self.schedule.steps).view(2, count, pairs)
        if not values.isfinite().all():
            check_paths(self.option, ends[1:])
        moves = model.features.read(starts, model.dtype, shocks, span, even=True).moves
        assert moves is not None
        holdings = model(model.features.read(points, model.dtype)).holdings
        hedge = (moves.view(count, pairs, -1).mean(1) * holdings.T).sum(1)
        return values.mean((0, 2)) - model.survey.unit * (self.option.rate * span).exp() * hedge


def earned(walk: Walk, first: int = 1) -> Tensor:
    return (walk.payoffs - walk.gains).gather(0, walk.stopped[first : first + 1])[0]
