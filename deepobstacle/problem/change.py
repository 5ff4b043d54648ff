"""From the problem as it was stated to the one that is solved, in which all sizes are near 1."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor

from deepobstacle.problem.coefficient import Coefficient
from deepobstacle.problem.domains import Cylinder
from deepobstacle.problem.domains.images import image_of, marks_of
from deepobstacle.problem.formula import Expression, Formula, apply, number, rewritten
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.isotropy import straightening
from deepobstacle.problem.linear import LinearMap, like
from deepobstacle.problem.operator import Operator
from deepobstacle.problem.parts.changed import ScaledSides, mapped_parts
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
    def frame(self) -> Tensor | None:
        """The working directions along which the map only stretches, as orthonormal rows."""
        return None if self.matrix is None else torch.linalg.svd(self.matrix).Vh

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
        return working if self.linear is None else self.linear.gradient(working)

    def _with_users_time(self, x: Tensor) -> Tensor:
        return x if self.clock is None else torch.cat([x[:, :-1], x[:, -1:] * self.clock], 1)

    def problem(self, stated: Problem) -> Problem:
        if (self.divisor, self.clock, self.linear) == (1, None, None):
            return stated
        d, linear, initial = stated.space.d, self.linear, stated.initial
        domain, boundary, sides = stated.space, stated.boundary, stated.sides
        if linear is not None and sides is not None:
            domain, boundary, sides = mapped_parts(stated, linear)
        elif linear is not None:
            domain, boundary = image_of(domain, linear), linear.function(boundary, marks_of(domain))
        if self.clock is not None and stated.duration is not None:
            domain = Cylinder(domain, stated.duration / self.clock, self.clock)
        if sides is not None:
            timed = partial(self._scaled, d=d)
            sides = ScaledSides(sides, timed, self._with_users_time, self._flux_factor)
        return replace(
            stated,
            domain=domain,
            lower=stated.lower and self.function(stated.lower, d),
            upper=stated.upper and self.function(stated.upper, d),
            force=self.function(stated.force, d, self.divisor),
            boundary=self._scaled(boundary, d),
            operator=self.operator(stated.operator, d),
            sides=sides,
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

    def function(self, function: Function, d: int, divisor: float = 1.0) -> Function:
        """Of the working points. A formula stays one."""
        function = function if self.linear is None else self.linear.function(function)
        return self._scaled(function, d, divisor)

    def _flux_factor(self, normal: Tensor) -> Tensor:
        """From the user's flux through a surface with these working normals to the working one."""
        return self.gradient(normal).norm(dim=1) / self.divisor

    def _scaled(self, function: Function, d: int, divisor: float = 1.0) -> Function:
        """In the working time, and divided."""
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
        return like(function, lambda x: function(self._with_users_time(x)) / divisor)

    def _expression(self, expression: Expression, d: int, divisor: float) -> Expression:
        if self.clock is not None:
            time, stated = axis(d), apply("*", axis(d), number(self.clock))
            expression = rewritten(expression, lambda node: stated if node is time else None)
        return expression if divisor == 1 else apply("/", expression, number(divisor))


def choose_change(stated: Problem) -> Change:
    """For an operator that has been checked. Time gets the length of the domain's longest side."""
    change, space = Change(), stated.space
    if (diffusion := stated.operator.diffusion) is not None:
        count = 1024 if diffusion.constant is None else 1
        x = stated.domain.interior_points(count, Stream(0, "change"))
        values = values_of(diffusion, x)
        change = Change(
            matrix=straightening(
                values[:1] if (values == values[0]).all() else values, stated.whole
            )
        )
        sizes = values_of(change.operator(stated.operator, space.d).conductivity, change.working(x))
        divisor = sizes[0] if (sizes == sizes[0]).all() else sizes.log().mean().exp()
        change = replace(change, divisor=float(divisor))
    if stated.duration is None:
        return change
    length = (space if change.linear is None else image_of(stated.whole, change.linear)).length
    return replace(change, clock=stated.duration / (2 * length))
