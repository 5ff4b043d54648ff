"""An expression as a function of points."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.formula.graph import Expression, kernel, nodes
from deepobstacle.problem.formula.operations import Operation, guarded


class _Step(NamedTuple):
    node: Expression
    run: Operation
    inputs: tuple[tuple[Expression | None, bool], ...]  # each guarded or not; None is the points
    spent: tuple[Expression, ...]  # values that no later step needs


class VectorFormula:
    """A function from points [N, d] to vectors [N, length]. A number gives [N, 1]."""

    def __init__(self, expression: Expression):
        self.expression = expression

    def __call__(self, x: Tensor) -> Tensor:
        values: dict[Expression | None, Tensor] = {None: x}
        for node, run, inputs, spent in self._steps:
            values[node] = run(*[guarded(values[i]) if guard else values[i] for i, guard in inputs])
            for operand in spent:
                del values[operand]
        return values[self.expression].expand(len(x), -1)

    @cached_property
    def _steps(self) -> list[_Step]:
        order = nodes(self.expression)
        uses = Counter(operand for node in order for operand in node.operands)
        last = {operand: node for node in order for operand in node.operands}
        return [
            _Step(
                node,
                kernel(node),
                tuple((o, uses[o] > 1 or not o.operands) for o in node.operands),
                tuple(o for o in set(node.operands) if last[o] is node),
            )
            if node.operands
            else _Step(node, _leaf(node), ((None, False),), ())
            for node in order
        ]


class Formula:
    """A function from points [N, d] to values [N]. `constant` is its value if it has only one.

    The level function of a region has in `parts` the regions that were joined to make it.
    """

    def __init__(self, expression: Expression, parts: tuple["Formula", ...] = ()):
        if expression.length not in (None, 1):
            raise ValueError(f"a formula gives a number, not {expression.length} of them")
        self.expression = expression
        self.parts = parts
        self.constant = None if expression.constant is None else float(expression.constant)
        self._vector = VectorFormula(expression)

    @classmethod
    def of(cls, expression: Expression) -> "Formula":
        return cls(expression)

    def __call__(self, x: Tensor) -> Tensor:
        return self._vector(x)[:, 0]


def _leaf(node: Expression) -> Operation:
    constant = node.constant
    if constant is not None:
        return lambda x: placed(constant, x.device)
    if node.operation == "X":
        return lambda x: x if x.shape[1] == node.length else x[:, : node.length]  # without time
    (column,) = node.axes
    return lambda x: x[:, column : column + 1]
