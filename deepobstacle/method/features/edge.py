"""A re-entrant edge of an implicit domain, where two of its regions join; a corner if d = 2.

Across an edge of angle ω the solution goes like ρ^p·cos(pθ), with p = π/ω. The free function gets
δ·ρ^(p−1), and the flux the curl of the conjugate function, which has no divergence.
"""

import math
from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Box, Domain
from deepobstacle.problem.probes import Function, with_gradient
from deepobstacle.problem.streams import Stream

_MOST_EDGES = 6
_MOST_REGIONS = 12
_ANGLES = 1.15 * math.pi, 1.9 * math.pi  # a flatter edge is mild, and a cusp has no wedge


class EdgeFeature(Feature):
    shapes = 1

    def __init__(self, domain: Domain, regions: tuple[Function, Function], x: Tensor):
        """`x` are points of the edge."""
        super().__init__()
        self._domain, self._regions = domain, regions
        slopes = torch.stack([with_gradient(region, x)[1] for region in regions])
        self._slopes = slopes.norm(dim=2).median(1).values.tolist()
        normals = torch.nn.functional.normalize(slopes, dim=2)
        self._turn = float(normals.prod(0).sum(1).median().clamp(-1, 1).acos())  # ω − π
        self._power = math.pi / (math.pi + self._turn)
        # sin(pθ) jumps on a ray that may enter the domain; sin θ times a cubic in cos θ does not.
        theta = np.linspace(0.01, (math.pi + self._turn) / 2, 50)
        self._cubic = np.polyfit(np.cos(theta), np.sin(self._power * theta) / np.sin(theta), 3)
        tangents = torch.linalg.cross(*torch.nn.functional.pad(normals, (0, 3 - domain.d)))
        tangents = torch.nn.functional.normalize(tangents, dim=1)
        straight = (tangents @ tangents[0]).abs().min() > 0.999
        self._directions = tangents[:1] if straight else torch.eye(3, dtype=torch.float64)
        self.inputs = len(self._directions)

    def _polar(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """ρ in units of the domain's length, cos θ and sin θ, with θ from the bisector."""
        a, b = (
            region(x) / (slope * self._domain.length)
            for region, slope in zip(self._regions, self._slopes, strict=True)
        )
        along = (a + b) / (2 * math.cos(self._turn / 2))
        across = (a - b) / (2 * math.sin(self._turn / 2))
        # The two surfaces may go on meeting inside the domain, where nothing is singular.
        rho = (along**2 + across**2 + self._domain.surrogate(x) ** 4 / 4 + 1e-30).sqrt()
        return rho, along / rho, across / rho

    def _conjugate(self, x: Tensor) -> Tensor:
        rho, cosine, sine = self._polar(x)
        cubic = torch.zeros_like(rho)
        for coefficient in self._cubic.tolist():
            cubic = cubic * cosine + coefficient
        return rho**self._power * sine * cubic

    def _shape(self, x: Tensor) -> Tensor:
        return self._domain.surrogate(x).relu() * self._polar(x)[0] ** (self._power - 1) / 2

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        x, d = site.x, self._domain.d
        (value, slope), (shape, rise) = (
            with_gradient(f, x) for f in (self._conjugate, self._shape)
        )
        slope, directions = slope.T * site.length, placed(self._directions, x)[..., None]
        in_space = torch.nn.functional.pad(slope, (0, 0, 0, 3 - d))[None]
        curls = torch.linalg.cross(in_space, directions, dim=1)[:, :d]
        values = value.expand(self.inputs, -1)
        inputs = Inputs(
            values, slope.expand_as(curls), curls / site.scale, torch.zeros_like(values)
        )
        return inputs, Shapes(shape[None], (rise.T * site.length + shape * site.decay)[None])


def edge_features(domain: Domain) -> list[EdgeFeature]:
    regions = getattr(getattr(domain, "level", None), "parts", ())[:_MOST_REGIONS]
    found: list[EdgeFeature] = []
    for pair in combinations(regions if domain.d in (2, 3) else (), 2):
        x = _edge_points(domain, pair)
        if len(x) and len(found) < _MOST_EDGES:
            found.append(EdgeFeature(domain, pair, x))
    return found


def _edge_points(domain: Domain, pair: tuple[Function, Function]) -> Tensor:
    """Where both regions end, and the domain is their union."""
    x = Box(domain.lower, domain.upper).propose(128, Stream(0, "edges"))
    for _ in range(12):  # Newton's method
        values, slopes = (
            torch.stack(part, 1).nan_to_num(0.0, 0.0, 0.0)
            for part in zip(*(with_gradient(region, x) for region in pair), strict=True)
        )
        step = (torch.linalg.pinv(slopes) @ values[..., None])[..., 0]
        x = (x - step).clamp(domain.lower, domain.upper)
    a, b = torch.nn.functional.normalize(slopes, dim=2).unbind(1)
    angle, near = math.pi + (a * b).sum(1).clamp(-1, 1).acos(), 1e-5 * domain.length
    keep = (values.abs() < 1e-3 * near * slopes.norm(dim=2)).all(1)
    keep &= (_ANGLES[0] < angle) & (angle < _ANGLES[1]) & ~domain.inside(x - near * (a + b))
    return x[keep & domain.inside(x + near * (a - b)) & domain.inside(x + near * (b - a))]
