"""From a tree to a term: a checked, callable expression with its constants folded."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from deepobstacle.errors import suggest
from deepobstacle.problem import limits
from deepobstacle.problem.formula import operations as ops
from deepobstacle.problem.formula.syntax import COMPARISONS, FormulaError, Node

Values = dict[str, Tensor]


@dataclass(frozen=True)
class Term:
    """`run` gives [points, length], or [1, length] for a constant. A number has no `length`."""

    run: Callable[[Values], Tensor]
    length: int | None = None
    constant: Tensor | None = None


def constant(values: Sequence[float] | Tensor, length: int | None = None) -> Term:
    tensor = torch.as_tensor(values, dtype=torch.float64).reshape(1, -1)
    return Term(lambda named: tensor.to(named["X"].device), length, tensor)


class Compiler:
    """Counts the work for each point in `operations`, over everything that it compiles."""

    def __init__(self, d: int, lookup: Callable[[Node], Term]):
        self._d = d
        self._lookup = lookup
        self.operations = 0

    def compile(self, node: Node) -> Term:
        if node.kind == "number":
            return constant([float(node.text)])
        if node.kind == "name":
            return self._lookup(node)
        terms = [self.compile(operand) for operand in node.operands]
        if node.kind == "vector":
            return self._vector(node, terms)
        if node.kind == "chain":
            return self._chain(node, terms)
        return self._call(node, terms)

    def _apply(self, node: Node, op: ops.Operation, terms: list[Term], length: int | None) -> Term:
        self.operations += sum(term.length or 1 for term in terms)
        if self.operations > limits.OPERATIONS:
            message = f"the formulas pass the limit of {limits.OPERATIONS:,} operations a point"
            raise FormulaError(message, node.position)
        if all(term.constant is not None for term in terms):
            return constant(op(*(term.constant for term in terms)), length)
        return Term(lambda named: op(*(term.run(named) for term in terms)), length)

    def _elementwise(self, node: Node, op: ops.Operation, terms: list[Term]) -> Term:
        lengths = sorted({term.length for term in terms if term.length is not None})
        if len(lengths) > 1:
            message = f"vectors of length {lengths[0]} and {lengths[1]} do not fit together"
            raise FormulaError(message, node.position)
        if not lengths:
            return self._apply(node, op, terms, None)

        def broadcast(value: Tensor) -> Tensor:
            return ops.guarded(value.expand(-1, lengths[0])) if value.shape[1] == 1 else value

        return self._apply(node, lambda *values: op(*map(broadcast, values)), terms, lengths[0])

    def _fold(self, node: Node, steps: Sequence[ops.Operation], terms: list[Term]) -> Term:
        def fold(total: Tensor, *rest: Tensor) -> Tensor:
            for step, value in zip(steps, rest, strict=True):
                total = step(total, value)
            return total

        return self._elementwise(node, fold, terms)

    def _chain(self, node: Node, terms: list[Term]) -> Term:
        steps = [ops.SIGNS[sign] for sign in node.signs]
        if node.signs[0] in COMPARISONS:

            def all_hold(*values: Tensor) -> Tensor:
                tests = (step(a, b) for step, (a, b) in zip(steps, pairwise(values), strict=True))
                return math.prod(tests)  # type: ignore[return-value]

            return self._elementwise(node, all_hold, terms)
        if node.signs == ("^",) and terms[1].constant is not None and terms[1].length is None:
            exponent = float(terms[1].constant)  # torch is far faster with a plain number
            return self._elementwise(node, lambda base: base**exponent, terms[:1])
        return self._fold(node, steps, terms)

    def _vector(self, node: Node, terms: list[Term]) -> Term:
        if any(term.length is not None for term in terms):
            raise FormulaError("the entries of a vector must be numbers", node.position)
        _whole(node, constant([len(terms)]), "a vector's length", limits.VECTOR_LENGTH)

        def join(*entries: Tensor) -> Tensor:
            return torch.cat(torch.broadcast_tensors(*entries), 1)

        return self._apply(node, join, terms, len(terms))

    def _call(self, node: Node, terms: list[Term]) -> Term:
        name = node.text
        if name in ops.EXTREMES and len(terms) > 1:
            return self._fold(node, [ops.EXTREMES[name]] * (len(terms) - 1), terms)
        if name in ops.ELEMENTWISE:
            count, op = ops.ELEMENTWISE[name]
            return self._elementwise(node, op, _exactly(node, terms, count))
        if name in ops.REDUCTIONS:
            return self._apply(node, ops.REDUCTIONS[name], _exactly(node, terms, 1), None)
        if name == "dot":
            product = self._elementwise(node, torch.mul, _exactly(node, terms, 2))
            return self._apply(node, ops.REDUCTIONS["sum"], [product], None)
        if name == "unit":
            axis = _whole(node, _exactly(node, terms, 1)[0], "the axis of unit", self._d)
            return constant([i == axis - 1 for i in range(self._d)], self._d)
        if name == "linspace":
            start, stop, size = _exactly(node, terms, 3)
            n = _whole(node, size, "the length of linspace", limits.VECTOR_LENGTH)
            fractions = constant(torch.linspace(0, 1, n, dtype=torch.float64), n)
            return self._elementwise(
                node, lambda a, b, t: a + (b - a) * t, [start, stop, fractions]
            )
        message = f"unknown function '{name}'. {suggest(name, ops.FUNCTIONS)}"
        raise FormulaError(message, node.position)


def _exactly(node: Node, terms: list[Term], count: int) -> list[Term]:
    if len(terms) != count:
        message = f"{node.text} takes {count} argument{'s' * (count > 1)}, not {len(terms)}"
        raise FormulaError(message, node.position)
    return terms


def _whole(node: Node, term: Term, what: str, most: int) -> int:
    value = float(term.constant) if term.constant is not None and term.length is None else math.nan
    if not (1 <= value <= most and value.is_integer()):
        message = f"{what} must be a fixed whole number from 1 to the limit of {most}"
        raise FormulaError(message, node.position)
    return int(value)
