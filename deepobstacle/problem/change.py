"""From the problem as it was stated to the one that is solved, in which all sizes are near 1."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.problem.coefficient import Coefficient
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Cylinder
from deepobstacle.problem.domains.images import image_of, marks_of
from deepobstacle.problem.formula import Expression, Formula, apply, number, rewritten
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.isotropy import straightening
from deepobstacle.problem.linear import LinearMap
from deepobstacle.problem.operator import Operator
from deepobstacle.problem.parts.sides import Conditions, Sides, Surface
from deepobstacle.problem.probes import Function, values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_IDENTITY = 1e-7  # a diffusion this close to 1 is 1: rounding, times its condition number


@dataclass(frozen=True, eq=False)
class Change:
    """The equation is divided by `divisor`, t = clock·(the working time), and x = matrix·(the
    working point). Saved with a run."""

    divisor: float = 1.0
    clock: float | None = None
    matrix: Tensor | None = None

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def restore(state: Mapping[str, Any]) -> "Change":
        return Change(**state)

    @cached_property
    def linear(self) -> LinearMap | None:
        return None if self.matrix is None else LinearMap(self.matrix)

    @property
    def space_volume(self) -> float:
        """What a unit of the working volume is to the user; infinite beyond float64."""
        return (
            1.0
            if self.linear is None
            else float(torch.tensor(self.linear.log_volume, dtype=torch.float64).exp())
        )

    @property
    def volume(self) -> float:
        """The same over space and time."""
        return self.space_volume * (self.clock or 1.0)

    def areas(self, normal: Tensor) -> Tensor:
        """The same for a unit of the working surface with these normals [N, d]."""
        if self.linear is None:
            return torch.ones_like(normal[:, 0])
        return self.space_volume * self.gradient(normal).norm(dim=1)

    def working(self, x: Tensor) -> Tensor:
        """From the user's points."""
        x = x if self.linear is None else self.linear.working(x)
        return x if self.clock is None else torch.cat([x[:, :-1], x[:, -1:] / self.clock], 1)

    def stated(self, x: Tensor) -> Tensor:
        """To the user's points."""
        x = x if self.linear is None else self.linear.stated(x)
        return self._with_users_time(x)

    def gradient(self, working: Tensor) -> Tensor:
        """To the user's, from gradients in space [N, d]. Normals turn in the same way."""
        return working if self.linear is None else working @ placed(self.linear.inverse, working)

    def _with_users_time(self, x: Tensor) -> Tensor:
        return x if self.clock is None else torch.cat([x[:, :-1], x[:, -1:] * self.clock], 1)

    def problem(self, stated: Problem) -> Problem:
        if (self.divisor, self.clock, self.linear) == (1, None, None):
            return stated
        d, linear, initial = stated.space.d, self.linear, stated.initial
        domain = stated.space if linear is None else image_of(stated.space, linear)
        if self.clock is not None and stated.duration is not None:
            domain = Cylinder(domain, stated.duration / self.clock, self.clock)
        marks = marks_of(getattr(stated.space, "whole", stated.space))
        return replace(
            stated,
            domain=domain,
            lower=stated.lower and self.function(stated.lower, d),
            upper=stated.upper and self.function(stated.upper, d),
            force=self.function(stated.force, d, self.divisor),
            boundary=self.function(stated.boundary, d, marks=marks),
            operator=self.operator(stated.operator, d),
            sides=stated.sides and _ChangedSides(stated.sides, self, d),
            initial=linear.function(initial) if linear and initial else initial,
        )

    def operator(self, stated: Operator, d: int) -> Operator:
        diffusion, velocity = stated.diffusion, stated.velocity
        if self.linear is not None:
            diffusion = diffusion and self.linear.diffusion(diffusion)
            velocity = velocity and self.linear.velocity(velocity)
        diffusion = self._coefficient(diffusion, d)
        if diffusion is not None and (values := diffusion.constant) is not None:
            identity = torch.eye(d, dtype=values.dtype) if values.dim() == 2 else 1.0
            diffusion = None if (values - identity).abs().max() < _IDENTITY else diffusion
        return Operator(
            diffusion,
            self._coefficient(velocity, d),
            stated.reaction and self.function(stated.reaction, d, self.divisor),
            stated.capacity / (self.divisor * (self.clock or 1.0)),
        )

    def function(
        self, function: Function, d: int, divisor: float = 1.0, marks: Tensor | None = None
    ) -> Function:
        """Of the working points. A formula stays one. For `marks`, see `LinearMap.function`."""
        function = function if self.linear is None else self.linear.function(function, marks)
        if isinstance(function, Formula):
            return Formula(self._expression(function.expression, d, divisor))
        return self._wrapped(function, divisor)

    def _coefficient(self, stated: Coefficient | None, d: int) -> Coefficient | None:
        if stated is None:
            return None
        if not stated.rows:
            return Coefficient(self._wrapped(stated, self.divisor), d)
        return Coefficient.of([self._expression(row, d, self.divisor) for row in stated.rows], d)

    def _wrapped(self, function: Function, divisor: float) -> Function:
        if self.clock is None and divisor == 1:
            return function
        return lambda x: function(self._with_users_time(x)) / divisor

    def _expression(self, expression: Expression, d: int, divisor: float) -> Expression:
        if self.clock is not None:
            time, stated = axis(d), apply("*", axis(d), number(self.clock))
            expression = rewritten(expression, lambda node: stated if node is time else None)
        return expression if divisor == 1 else apply("/", expression, number(divisor))


class _ChangedSides(Sides):
    def __init__(self, stated: Sides, change: Change, d: int):
        self._stated, self._change, linear = stated, change, change.linear
        self.data = {key: change.function(function, d) for key, function in stated.data.items()}
        self.obstacles = [
            obstacle._replace(
                nearness=linear.function(obstacle.nearness) if linear else obstacle.nearness,
                height=change.function(obstacle.height, d),
            )
            for obstacle in stated.obstacles
        ]

    @property
    def value_faces(self) -> Tensor | None:
        return self._stated.value_faces

    @property
    def mixed_faces(self) -> Tensor | None:
        return self._stated.mixed_faces

    def draw(self, n: int, stream: Stream, values: bool = False, fresh: bool = False) -> Surface:
        surface, linear = self._stated.draw(n, stream, values, fresh), self._change.linear
        if linear is None:
            return surface
        normal = surface.normal @ placed(linear.matrix, surface.normal)
        log_weight = surface.log_weight + normal.norm(dim=1).log() - linear.log_volume
        return Surface(linear.working(surface.x), normalize(normal), log_weight)

    def conditions(self, x: Tensor, normal: Tensor) -> Conditions:
        change = self._change
        normal = change.gradient(normal)
        flux, transfer, obstacle = self._stated.conditions(change.stated(x), normalize(normal))
        factor = (1 if change.linear is None else normal.norm(dim=1)) / change.divisor
        return Conditions(flux * factor, transfer * factor, obstacle)


def choose_change(stated: Problem) -> Change:
    """For an operator that has been checked. Time gets the length of the domain's longest side."""
    change, space = Change(), stated.space
    if (diffusion := stated.operator.diffusion) is not None:
        count = 1024 if diffusion.constant is None else 1
        x = stated.domain.interior_points(count, Stream(0, "change"))
        values = values_of(diffusion, x)
        change = Change(
            matrix=straightening(values[:1] if (values == values[0]).all() else values, space)
        )
        sizes = values_of(change.operator(stated.operator, space.d).conductivity, change.working(x))
        divisor = sizes[0] if (sizes == sizes[0]).all() else sizes.log().mean().exp()
        change = replace(change, divisor=float(divisor))
    if stated.duration is None:
        return change
    length = (space if change.linear is None else image_of(space, change.linear)).length
    return replace(change, clock=stated.duration / (2 * length))
