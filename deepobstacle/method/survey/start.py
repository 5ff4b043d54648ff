"""Builds the initial values in. Stored weights depend on these formulas.

With the age τ = 1 − exp(−t/settling), δ becomes δ·τ, and the boundary data inside becomes

    b(x, t) + exp(−fading·t)·(u₀(x) − b(x, 0)),

in which the kinks of u₀ are rounded off over the length that diffusion has covered.
"""

from dataclasses import replace

import torch
from torch import Tensor

from deepobstacle.method.survey.timing import Timing
from deepobstacle.problem.domains import Cylinder, Domain
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.formula import Expression, Formula, apply, nodes, number, rewritten
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.probes import Function, with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_YOUNGEST = 1e-24  # age, so that its root has a slope
_HAIR = 1e-14  # of the domain's length: the least width of a rounding
_ROUNDING = 0.81  # of √t: the width at which softplus lifts a kink as much as diffusion does


class Started(Cylinder):
    """A cylinder whose δ vanishes at the start too."""

    def __init__(self, cylinder: Cylinder, timing: Timing, capacity: float):
        super().__init__(cylinder.space, cylinder.duration, cylinder.clock)
        self._timing, self._capacity = timing, capacity

    def age(self, x: Tensor) -> Tensor:
        return _YOUNGEST - torch.expm1(-x[:, -1].clamp_min(0) / self._timing.settling)

    def spread(self, x: Tensor) -> Tensor:
        """The length that diffusion has covered, until the solution has settled."""
        return (self.age(x) * (self._timing.settling / self._capacity)).sqrt()

    def depth(self, x: Tensor) -> Tensor:
        """Near the parts with values, the distance to them; smooth everywhere."""
        return self.space.surrogate(x[:, :-1]).relu() / self._timing.slope

    def surrogate(self, x: Tensor) -> Tensor:
        return super().surrogate(x) * self.age(x)


def started(problem: Problem, timing: Timing) -> Problem:
    """For boundary data that extend inwards."""
    assert isinstance(problem.domain, Cylinder) and problem.initial is not None
    domain = Started(problem.domain, timing, problem.operator.capacity)
    lift, rounded = problem.boundary, rounded_off(problem.initial, domain.space)[0]

    def boundary(x: Tensor) -> Tensor:
        place, time, spread = x[:, :-1], x[:, -1:], _ROUNDING * domain.spread(x)
        width = spread * (domain.depth(x) / spread).tanh() if domain.pinned else spread
        initial = rounded(torch.cat([place, width.clamp_min(_HAIR * domain.length)[:, None]], 1))
        return lift(x) + (-timing.fading * time[:, 0]).exp() * (initial - lift(at_time(place, 0.0)))

    return replace(problem, domain=domain, boundary=boundary)


def rounded_off(initial: Function, space: Domain) -> tuple[Function, list[Formula]]:
    """A function of the point and, in a further column, of the width over which its kinks are
    rounded. Also, for each kink, about the signed distance from it."""
    if not isinstance(initial, Formula):
        return lambda x: initial(x[:, :-1]), []
    x, width, kinks = space.interior_points(4096, Stream(0, "kinks")), axis(space.d), []
    order = nodes(initial.expression)
    # max(q, 0)² has no kink.
    bare = {initial.expression, *(o for n in order if not _is_power(n) for o in n.operands)}
    harmless = set(order) - bare
    hair = number(_HAIR * space.length)

    def bulge(switch: Expression) -> Expression:
        """softplus(q) − max(q, 0), which is zero unless q changes its sign."""
        plain = rewritten(switch, lambda node: hair if node is width else None)
        values, gradients = with_gradient(Formula(plain), x)
        slope = float(gradients[values.abs().argsort()[:64]].norm(dim=1).nanmedian())
        if not (values.min() < 0 < values.max() and 0 < slope < torch.inf):
            return number(0)
        kinks.append(Formula(apply("/", plain, number(slope))))
        size = apply("*", width, number(slope))
        tail = apply("exp", apply("-", apply("/", apply("abs", switch), size)))
        return apply("*", size, apply("log1p", tail))

    def rule(node: Expression) -> Expression | None:
        name, operands = node.operation, node.operands
        if any(part.length for part in (node, *operands)) or node in harmless:
            return None
        if name == "abs":
            extra = apply("*", number(2), bulge(operands[0]))
        elif name in ("max", "min") and len(operands) == 2:
            extra = apply("*", number(1 if name == "max" else -1), bulge(apply("-", *operands)))
        elif name == "clip":
            extra = apply("-", *(bulge(apply("-", operands[0], end)) for end in operands[1:]))
        else:
            return None
        return apply("+", node, extra) if extra.constant is None else None

    return Formula(rewritten(initial.expression, rule)), kinks


def _is_power(node: Expression) -> bool:
    return node.operation == "^" and (node.operands[1].number or 0) > 1
