"""The obstacle problem, as the solver sees it."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.problem.domains import Cylinder, Domain
from deepobstacle.problem.formula import Formula
from deepobstacle.problem.operator import Operator
from deepobstacle.problem.parts.sides import Sides
from deepobstacle.problem.probes import Function
from deepobstacle.problem.seams import Rays, Seams, find_seams
from deepobstacle.problem.streams import Stream

OBSTACLE_KEYS = {1: "obstacle", -1: "upper_obstacle"}
LEVEL_KEY = "domain.inside"
RANDOM_SHORE = 512


@dataclass(frozen=True)
class Problem:
    """lower ≤ u ≤ upper in the domain, operator(u) = force where u touches neither, and
    u = boundary on ∂Ω except on the `sides`. On a cylinder, u starts from `initial`.

    An exact solution is no part of it, so that training cannot read one.
    """

    domain: Domain
    lower: Function | None
    upper: Function | None
    force: Function
    boundary: Function
    operator: Operator = Operator()
    sides: Sides | None = None
    initial: Function | None = None  # of points of space, without a time

    @property
    def space(self) -> Domain:
        """The domain without time."""
        return self.domain.space if isinstance(self.domain, Cylinder) else self.domain

    @property
    def whole(self) -> Domain:
        """The same, with all of its boundary: also the parts with a flux."""
        return getattr(self.space, "whole", self.space)

    @property
    def duration(self) -> float | None:
        return self.domain.duration if isinstance(self.domain, Cylinder) else None

    @property
    def extras(self) -> list[str]:
        """What sets it apart from the Laplacian with boundary values, in the user's words."""
        found = {"boundary parts with a flux": self.sides, "duration": self.duration}
        return [*self.operator.data, *(name for name, part in found.items() if part is not None)]

    @property
    def obstacles(self) -> dict[int, Function]:
        """The obstacles present, by the sign s with s·(u − obstacle) ≥ 0."""
        both = {1: self.lower, -1: self.upper}
        return {sign: obstacle for sign, obstacle in both.items() if obstacle is not None}

    @property
    def data(self) -> dict[str, Function]:
        """Every function that describes the problem, by its key in a problem file."""
        data = {OBSTACLE_KEYS[sign]: obstacle for sign, obstacle in self.obstacles.items()}
        data |= {"force": self.force, "boundary": self.boundary} | self.operator.data
        data |= self.sides.data if self.sides else {}
        if level := getattr(self.space, "level", None):
            is_ready = self.duration is None or isinstance(level, Formula)
            data[LEVEL_KEY] = level if is_ready else lambda x: level(x[:, :-1])
        return data

    @cached_property
    def seams(self) -> dict[str, Seams]:
        return {key: find_seams(function, self.domain) for key, function in self.data.items()}

    def probes(self, *keys: str) -> Tensor:
        """Points inside at which these data, or the domain, may hide something."""
        found = [self.seams[key].probes(self.domain) for key in keys]
        return torch.cat([*found, self.domain.outposts])

    @cached_property
    def shore(self) -> Rays:
        """Boundary points with the way inwards: `RANDOM_SHORE` random ones, then suspect ones."""
        domain, stream = self.domain, Stream(0, "shore")
        suspects = [self.probes(key) for key in self.data if key != "force"]
        few = [x[stream.uniform(len(x)).argsort()[:1024]] for x in suspects]
        x = torch.cat([domain.interior_points(RANDOM_SHORE, stream), *few])
        edge = domain.onto_boundary(x)
        return Rays(edge, normalize(x - edge, eps=1e-300))
