"""The implicit domain of the first release, on which the weights of its runs depend. Frozen."""

import math

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.ball import unit_ball_points
from deepobstacle.problem.domains.base import Domain, log_ball_volume
from deepobstacle.problem.domains.box import Box
from deepobstacle.problem.probes import Function, ascend, values_of, with_gradient
from deepobstacle.problem.streams import Stream


class ReleasedImplicit(Domain):
    def __init__(self, level: Function, lower: Tensor, upper: Tensor):
        super().__init__(lower, upper)
        self._level, self._box = level, Box(lower, upper)
        stream = Stream(0, "implicit")
        self._summit, self._height = self._find_summit(stream)
        on_faces = values_of(level, self._box.boundary_points(4096, stream))
        shrunk = self._box.onto_boundary(self._summit + self._spokes())
        self._clipped = bool((torch.cat([on_faces, level(shrunk)]) > 1e-9 * self._height).any())
        self._ellipsoids = self._fit_ellipsoids()
        x = self.propose(32768, stream)
        log_weights = torch.where(self.inside(x), -self.log_proposal(x), -torch.inf)
        weights = (log_weights - log_weights.max()).exp()
        # From above, because the Friedrichs constant grows with the volume.
        ample = 1.02 * weights.mean() + 4 * weights.std() / math.sqrt(len(x))
        self.log_volume = float(ample.log() + log_weights.max())

    def _spokes(self) -> Tensor:
        """Steps along each axis, both ways, that leave the box."""
        return 2 * torch.cat([self.half_widths.diag(), -self.half_widths.diag()])

    def _find_summit(self, stream: Stream) -> tuple[Tensor, float]:
        x = self._box.propose(16384, stream)
        x = torch.cat([x, self.center + stream.uniform(len(x), 1) * (x - self.center)])
        best = values_of(self._level, x).nan_to_num(-torch.inf).topk(32).indices
        x, values = ascend(self._level, x[best], self._box.inside, 0.1 * self.length)
        return x[values.argmax()], float(values.max())

    def _exit(self, start: Tensor, step: Tensor) -> Tensor:
        """By bisection, a boundary point between start (inside) and start + step (outside)."""
        for _ in range(52):
            step = step / 2
            start = torch.where(self.inside(start + step)[:, None], start + step, start)
        return start

    def _fit_ellipsoids(self) -> list[tuple[Tensor, Tensor]]:
        """Centres and semi-axes of bodies to draw from; in high d a box is nearly all corners."""
        if self.d <= 3:
            return []
        exits = self._exit(self._summit.expand(2 * self.d, -1), self._spokes())
        high, low = exits[: self.d].diag(), exits[self.d :].diag()
        fitted = (high + low) / 2, (high - low).clamp_min(self.tolerance) / 2 * (1 + 0.2 / self.d)
        return [(self.center, self.half_widths), fitted]

    def inside(self, x: Tensor) -> Tensor:
        return (values_of(self._level, x) > 0) & self._box.inside(x)

    def _rounded(self, x: Tensor) -> Tensor:
        """The level, flattened at its maximum: that removes the tip of a cone such as 1 - r."""
        level = (self._level(x) / self._height).nan_to_num(0.0).clamp(0, 1)
        return level * (2 - level)

    def surrogate(self, x: Tensor) -> Tensor:
        if not self._clipped:
            return self._rounded(x)
        level, box = self._rounded(x), self._box.surrogate(x)
        return 2 * level * box / (level + box).clamp_min(1e-100)

    def distance(self, x: Tensor) -> Tensor:
        """To first order at the boundary, and a surrogate further in."""
        level, gradient = with_gradient(self._level, x)
        slope = torch.hypot(gradient.norm(dim=1), level / self.length).clamp_min(1e-300)
        return torch.minimum(level / slope, self._box.distance(x))

    def _newton(self, x: Tensor) -> Tensor:
        for _ in range(6):
            level, gradient = with_gradient(self._level, x)
            squared = gradient.square().sum(1) + (level / self.length) ** 2
            x = x - gradient * (level / squared.clamp_min(1e-300))[:, None]
        return x

    def onto_boundary(self, x: Tensor) -> Tensor:
        """Exact, by bisection towards the outside or back to the summit."""
        downhill = -with_gradient(self._level, x)[1].nan_to_num(0.0) + 1e-100
        downhill = downhill / downhill.norm(dim=1, keepdim=True)
        outside = x
        for size in self.reach(self.center) * 2.0 ** torch.arange(-12, 2.5, 0.5):
            outside = torch.where(self.inside(outside)[:, None], x + size * downhill, outside)
        start = torch.where(self.inside(x)[:, None], x, placed(self._summit, x))
        return self._exit(start, outside - start)

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Newton's projection, faded out well before the middle, where it is not continuous."""
        level = self._rounded(x)
        fade = (1 - level / 0.8).relu() ** 3
        points = self._newton(torch.where(fade[:, None] > 0, x, placed(self._summit, x)))[:, None]
        if not self._clipped:
            return points, fade[:, None]
        faces, weights = self._box.blend(x)
        box = self._box.surrogate(x) ** 2
        share = (box / (box + level**2).clamp_min(1e-100))[:, None]
        weights = torch.cat([share * fade[:, None], (1 - share) * weights], 1)
        return torch.cat([points, faces], 1), weights

    def propose(self, n: int, stream: Stream) -> Tensor:
        x = super().propose(n, stream)
        if not self._ellipsoids:
            return x
        body = stream.indices(n, 1 + len(self._ellipsoids))[:, None]
        ball = unit_ball_points(n, self.d, stream)
        for index, (center, axes) in enumerate(self._ellipsoids):
            x = torch.where(body == index, center.to(x) + axes.to(x) * ball, x)
        return x

    def log_proposal(self, x: Tensor) -> Tensor:
        parts = [super().log_proposal(x)]
        for center, axes in self._ellipsoids:
            within = ((x - center.to(x)) / axes.to(x)).norm(dim=1) < 1
            log_volume = log_ball_volume(self.d) + float(axes.log().sum())
            parts.append(within.double().log() - log_volume)
        return torch.stack(parts).logsumexp(0) - math.log(len(parts))
