"""From the problem as it was stated to the one that is solved, in which all sizes are near 1."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import torch
from torch import Tensor

from deepobstacle.problem.coefficient import Coefficient
from deepobstacle.problem.domains import Cylinder
from deepobstacle.problem.formula import Expression, Formula, apply, number, rewritten
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.operator import Operator
from deepobstacle.problem.parts.sides import Conditions, Sides, Surface
from deepobstacle.problem.probes import Function, values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream


@dataclass(frozen=True)
class Change:
    """The equation is divided by `divisor`, and t = clock·(the working time). Saved with a run."""

    divisor: float = 1.0
    clock: float | None = None

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def restore(state: Mapping[str, Any]) -> "Change":
        return Change(**state)

    @property
    def volume(self) -> float:
        """What a unit of the working volume, over space and time, is to the user."""
        return self.clock or 1.0

    def working(self, x: Tensor) -> Tensor:
        """From the user's points."""
        return x if self.clock is None else torch.cat([x[:, :-1], x[:, -1:] / self.clock], 1)

    def stated(self, x: Tensor) -> Tensor:
        """To the user's points."""
        return x if self.clock is None else torch.cat([x[:, :-1], x[:, -1:] * self.clock], 1)

    def problem(self, stated: Problem) -> Problem:
        if self == Change():
            return stated
        d, operator, domain = stated.space.d, stated.operator, stated.domain
        if self.clock is not None and stated.duration is not None:
            domain = Cylinder(stated.space, stated.duration / self.clock, self.clock)
        diffusion = self._coefficient(operator.diffusion, d)
        if diffusion is not None and diffusion.constant is not None:
            values = diffusion.constant
            identity = torch.eye(d, dtype=values.dtype) if values.dim() == 2 else 1.0
            diffusion = None if (values - identity).abs().max() < 1e-14 else diffusion
        operator = Operator(
            diffusion,
            self._coefficient(operator.velocity, d),
            operator.reaction and self.function(operator.reaction, d, self.divisor),
            operator.capacity / (self.divisor * (self.clock or 1.0)),
        )
        return replace(
            stated,
            domain=domain,
            lower=stated.lower and self.function(stated.lower, d),
            upper=stated.upper and self.function(stated.upper, d),
            force=self.function(stated.force, d, self.divisor),
            boundary=self.function(stated.boundary, d),
            operator=operator,
            sides=stated.sides and _ChangedSides(stated.sides, self, d),
        )

    def function(self, function: Function, d: int, divisor: float = 1.0) -> Function:
        """Of the working points. A formula stays one."""
        if isinstance(function, Formula):
            return Formula(self._expression(function.expression, d, divisor))
        return function if self == Change() else self._wrapped(function, divisor)

    def _coefficient(self, stated: Coefficient | None, d: int) -> Coefficient | None:
        if stated is None:
            return None
        if not stated.rows:
            return Coefficient(self._wrapped(stated, self.divisor), d)
        return Coefficient.of([self._expression(row, d, self.divisor) for row in stated.rows], d)

    def _wrapped(self, function: Callable[[Tensor], Tensor], divisor: float) -> Function:
        return lambda x: function(self.stated(x)) / divisor

    def _expression(self, expression: Expression, d: int, divisor: float) -> Expression:
        if self.clock is not None:
            time, stated = axis(d), apply("*", axis(d), number(self.clock))
            expression = rewritten(expression, lambda node: stated if node is time else None)
        return expression if divisor == 1 else apply("/", expression, number(divisor))


class _ChangedSides(Sides):
    def __init__(self, stated: Sides, change: Change, d: int):
        self._stated, self._change = stated, change
        self.obstacles = [o._replace(height=change.function(o.height, d)) for o in stated.obstacles]

    def draw(self, n: int, stream: Stream, values: bool = False, fresh: bool = False) -> Surface:
        return self._stated.draw(n, stream, values, fresh)

    def conditions(self, x: Tensor, normal: Tensor) -> Conditions:
        flux, transfer, obstacle = self._stated.conditions(self._change.stated(x), normal)
        return Conditions(flux / self._change.divisor, transfer / self._change.divisor, obstacle)


def choose_change(stated: Problem) -> Change:
    """For an operator that has been checked. Time gets the length of the domain's longest side."""
    divisor, diffusion = 1.0, stated.operator.diffusion
    if diffusion is not None:
        x = stated.domain.interior_points(1024, Stream(0, "change"))
        sizes = values_of(stated.operator.conductivity, x)
        divisor = float(sizes.log().mean().exp() if diffusion.constant is None else sizes[0])
    return Change(divisor, stated.duration and stated.duration / (2 * stated.space.length))
