"""Expressions: the graph that a formula compiles to, with its constants folded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol
from weakref import WeakValueDictionary

import torch
from torch import Tensor

from deepobstacle.problem.formula import operations as ops


class Table(Protocol):
    """Data as a function from [N, arity] to [N], with values from `low` to `high`."""

    @property
    def arity(self) -> int: ...
    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    @property
    def roughness(self) -> str:
        """One of smooth, kink and jump."""

    def __call__(self, x: Tensor, /) -> Tensor: ...


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A node. Equal subexpressions are one object; build them with `apply` and `number`.

    `operation` is constant, X, axis, vector, table, or a name from `operations`. Signs take two
    operands, and "neg" is the minus in front. With one operand, min and max reduce a vector.
    A number has no `length`. `constant` is [1, length or 1]. `axes` are the columns of the
    points, from 0, on which the value may depend. A table has one number for each operand.
    A `stepwise` value is constant between its jumps, and a `logical` one is 0 or 1.
    """

    operation: str
    operands: tuple["Expression", ...] = ()
    length: int | None = None
    constant: Tensor | None = None
    axes: frozenset[int] = frozenset()
    table: Table | None = None
    stepwise: bool = False
    logical: bool = False

    @property
    def number(self) -> float | None:
        """The value, if it is one fixed number."""
        return None if self.constant is None or self.length else float(self.constant)

    def __repr__(self) -> str:
        return f"<{self.operation} of {len(self.operands)} operands>"

    def __deepcopy__(self, memo: object) -> "Expression":
        return self


_KNOWN: WeakValueDictionary[tuple[object, ...], Expression] = WeakValueDictionary()


def _shared(node: Expression) -> Expression:
    values = None if node.constant is None else node.constant.numpy().tobytes()
    operands = tuple(map(id, node.operands))
    key = (node.operation, operands, node.length, values, node.axes, id(node.table))
    return _KNOWN.setdefault(key, node)


def constant(values: Sequence[float] | Tensor, length: int | None) -> Expression:
    tensor = torch.as_tensor(values, dtype=torch.float64, device="cpu").reshape(1, -1)
    logical = set(tensor[0].tolist()) <= {0, 1}
    return _shared(Expression("constant", (), length, tensor, stepwise=True, logical=logical))


def number(value: float) -> Expression:
    return constant([value], None)


def point(d: int) -> Expression:
    return _shared(Expression("X", length=d, axes=frozenset(range(d))))


def axis(column: int) -> Expression:
    return _shared(Expression("axis", axes=frozenset({column})))


def apply(operation: str, *operands: Expression, table: Table | None = None) -> Expression:
    """The node of an operation. Numbers broadcast against vectors, whose lengths must agree."""
    if operation == "-" and len(operands) == 1:
        operation = "neg"
    lengths = {operand.length for operand in operands} - {None}
    if len(lengths) > 1:
        raise ValueError(f"{operation}: vectors of lengths {lengths} do not fit together")
    length = len(operands) if operation == "vector" else next(iter(lengths), None)
    if is_reduction(operation, operands):
        length = None
    axes = frozenset[int]().union(*(operand.axes for operand in operands))
    values = operands[1:] if operation == "where" else operands
    stepwise = operation in ops.STEPS or all(value.stepwise for value in values)
    keeps_logic = operation in ("*", "where", "vector", "min", "max", "prod")
    logical = operation in ops.TESTS or (keeps_logic and all(value.logical for value in values))
    node = Expression(operation, operands, length, None, axes, table, stepwise, logical)
    run = kernel(node)
    if table is None and all(operand.constant is not None for operand in operands):
        return constant(run(*(operand.constant for operand in operands)), length)
    return _shared(node)


def is_reduction(operation: str, operands: Sequence[Expression]) -> bool:
    return operation in ops.REDUCTIONS and len(operands) == 1


def kernel(node: Expression) -> ops.Operation:
    """What computes a node from its operands' values, each [points or 1, length or 1]."""
    name, operands, table, length = node.operation, node.operands, node.table, node.length
    if table is not None:
        return lambda *values: table(ops.join(*values))[:, None]
    if name == "vector":
        return ops.join
    if is_reduction(name, operands):
        return ops.REDUCTIONS[name]
    if name == "^" and (exponent := operands[1].number) is not None:
        return lambda base, _: base**exponent  # torch is far faster with a plain number
    run: ops.Operation
    if name in ops.EXTREMES:
        run = lambda *values: reduce(ops.EXTREMES[name], values)  # noqa: E731
    else:
        run = ops.SIGNS[name] if name in ops.SIGNS else ops.ELEMENTWISE[name][1]
    if length is None:
        return run
    return lambda *values: run(
        *(ops.guarded(v.expand(-1, length)) if v.shape[1] == 1 else v for v in values)
    )


def nodes(
    expression: Expression, enter: Callable[[Expression], bool] = lambda node: True
) -> list[Expression]:
    """Each node once, operands first. The operands of a node that fails `enter` are skipped."""
    done: dict[Expression, None] = {}
    stack = [(expression, False)]  # a long sum is deeper than Python's own stack
    while stack:
        node, ready = stack.pop()
        if ready or not enter(node):
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack.extend((operand, False) for operand in reversed(node.operands))
    return list(done)


def rewritten(
    expression: Expression, rule: Callable[[Expression], Expression | None]
) -> Expression:
    """With each node, operands first, replaced by what the rule makes of it, if anything."""
    done: dict[Expression, Expression] = {}
    for node in nodes(expression):
        operands = [done[operand] for operand in node.operands]
        new = apply(node.operation, *operands, table=node.table) if operands else node
        done[node] = rule(new) or new
    return done[expression]


def entry(expression: Expression, index: int) -> Expression:
    """Entry `index` of a vector, from 0, as an expression in numbers. A number is itself."""
    found: dict[Expression, Expression] = {}
    for node in nodes(expression, lambda n: n.length is not None and n.operation != "vector"):
        if node.length is None:
            found[node] = node
        elif node.constant is not None:
            found[node] = number(float(node.constant[0, index]))
        elif node.operation == "X":
            found[node] = axis(index)
        elif node.operation == "vector":
            found[node] = node.operands[index]
        else:
            found[node] = apply(node.operation, *(found[operand] for operand in node.operands))
    return found[expression]


def entries(expression: Expression) -> list[Expression]:
    return [entry(expression, index) for index in range(expression.length or 1)]
