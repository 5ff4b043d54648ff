"""Surface points where no parametrisation is at hand: the ends of chords through inner points.

By Santaló's formula, a point x and a direction w whose ray leaves the domain at y have the measure
(n·w)·dy·dw·dt, where t is the way from x to y. So y counts with 1/(the length over which t ranges).
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from deepobstacle.problem.domains.base import log_ball_volume
from deepobstacle.problem.domains.box import Box
from deepobstacle.problem.domains.bulk import principal_axes
from deepobstacle.problem.parts.facets import Facets, Marks
from deepobstacle.problem.probes import last_inside
from deepobstacle.problem.streams import Stream

_STEPS = 12  # along a ray: a hole that it only grazes between two of them is missed
_TRIAL = 2048  # rays that show how many of them hit
_LEAST_RATE = 0.01
_BATCH = 16384
_WIDE_SHARE = 0.25  # of the rays start anywhere in the domain, so that no piece is ruled out


class Chords:
    """For the region of the boundary that `allowed` picks, of which `cloud` has points."""

    def __init__(self, facets: Facets, cloud: Marks, allowed: Callable[[Marks], Tensor]):
        self._facets, self._allowed, self._domain = facets, allowed, facets.domain
        domain, stream, d = facets.domain, Stream(0, "chords"), facets.domain.d
        size = float((cloud.x - cloud.x.mean(0)).square().sum(1).mean().sqrt())
        self._reach = max(size * min(1.0, 2 / math.sqrt(d)), 100 * domain.tolerance)
        # A normal law is fitted to the places from which rays would meet the cloud.
        cloud = cloud[stream.indices(max(2048, 8 * d), len(cloud))]
        ways = stream.directions(len(cloud), d)
        ways = ways * (ways * facets.normal(cloud)).sum(1, keepdim=True).sign()
        starts = cloud.x - self._reach * stream.uniform(len(cloud), 1) * ways
        axes = principal_axes(starts, Box(domain.lower, domain.upper)) * (1 + 0.5 / d)
        self._mean, self._axes, self._inverse = starts.mean(0), axes, axes.inverse()
        self._log_scale = float(axes.slogdet().logabsdet) + d / 2 * math.log(2 * math.pi)
        log_weight = self._cast(_TRIAL, stream)[1]
        self._rate = max(len(log_weight) / _TRIAL, _LEAST_RATE)
        self.log_area = float(log_weight.logsumexp(0)) - math.log(_TRIAL)  # roughly

    def draw(self, n: int, stream: Stream) -> tuple[Marks, Tensor]:
        """About n points, with the logarithms of their weights. On the CPU."""
        rays = math.ceil(n / self._rate)
        casts = [self._cast(min(_BATCH, rays - done), stream) for done in range(0, rays, _BATCH)]
        marks, log_weights = zip(*casts, strict=True)
        return Marks.join(*marks), torch.cat(log_weights) - math.log(rays)

    def _cast(self, n: int, stream: Stream) -> tuple[Marks, Tensor]:
        domain, d = self._domain, self._domain.d
        near = self._mean + stream.normal(n, d) @ self._axes
        x = torch.where(stream.uniform(n, 1) < _WIDE_SHARE, domain.propose(n, stream), near)
        x = x[domain.inside(x)]
        ways = self._reach * stream.directions(*x.shape)
        rows, y = self._exits(x, ways, rounds=44)
        marks = Marks(y, self._facets.locate(y))
        kept = self._allowed(marks)
        x, ways, marks = x[rows][kept], ways[rows][kept], marks[kept]
        behind = marks.x - ways
        rows, ends = self._exits(x, behind - x, rounds=20)
        behind[rows] = ends
        local = -((x - self._mean) @ self._inverse).square().sum(1) / 2 - self._log_scale
        density = torch.logaddexp(
            local + math.log(1 - _WIDE_SHARE), domain.log_proposal(x) + math.log(_WIDE_SHARE)
        )
        facing = log_ball_volume(d - 1) - log_ball_volume(d) - math.log(d)  # the mean of (n·w)₊
        return marks, -density - facing - (marks.x - behind).norm(dim=1).log()

    def _exits(self, x: Tensor, ways: Tensor, rounds: int) -> tuple[Tensor, Tensor]:
        """The rows whose segments leave the domain, and where they first do."""
        inside, step = self._domain.inside, ways / _STEPS
        rows, left, lasts = torch.arange(len(x)), [], []
        for k in range(_STEPS):
            stays = inside(x[rows] + (k + 1) * step[rows])
            left.append(rows[~stays])
            lasts.append(x[left[-1]] + k * step[left[-1]])
            rows = rows[stays]
        rows = torch.cat(left)
        return rows, last_inside(inside, torch.cat(lasts), step[rows], rounds)
