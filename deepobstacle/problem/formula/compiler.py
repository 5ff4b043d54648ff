"""From a tree to an expression, with the checks that a user's text needs."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise

import torch

from deepobstacle.errors import suggest
from deepobstacle.problem import limits
from deepobstacle.problem.formula import operations as ops
from deepobstacle.problem.formula.graph import Expression, Table, apply, constant, entries, number
from deepobstacle.problem.formula.syntax import COMPARISONS, FormulaError, Node


class Compiler:
    """Counts the work for each point in `operations`, over everything that it compiles."""

    def __init__(self, d: int, lookup: Callable[[Node], Expression], tables: Mapping[str, Table]):
        self._d = d
        self._lookup = lookup
        self._tables = tables
        self.operations = 0

    def compile(self, node: Node) -> Expression:
        if node.kind == "number":
            return number(float(node.text))
        if node.kind == "name":
            return self._lookup(node)
        terms = [self.compile(operand) for operand in node.operands]
        if node.kind == "vector":
            return self._vector(node, terms)
        if node.kind == "chain":
            return self._chain(node, terms)
        return self._call(node, terms)

    def _admit(self, node: Node, terms: Sequence[Expression]) -> Sequence[Expression]:
        """The operands of one operation, if they fit together and within the limit."""
        lengths = sorted({term.length for term in terms if term.length is not None})
        if len(lengths) > 1:
            message = f"vectors of length {lengths[0]} and {lengths[1]} do not fit together"
            raise FormulaError(message, node.position)
        self.operations += sum(term.length or 1 for term in terms)
        if self.operations > limits.OPERATIONS:
            message = f"the formulas pass the limit of {limits.OPERATIONS:,} operations a point"
            raise FormulaError(message, node.position)
        return terms

    def _chain(self, node: Node, terms: list[Expression]) -> Expression:
        fixed_power = node.signs == ("^",) and terms[1].number is not None
        self._admit(node, terms[:1] if fixed_power else terms)
        if node.signs[0] in COMPARISONS:
            pairs = zip(node.signs, pairwise(terms), strict=True)
            return reduce(partial(apply, "*"), (apply(sign, *pair) for sign, pair in pairs))
        total = terms[0]
        for sign, term in zip(node.signs, terms[1:], strict=True):
            total = apply(sign, total, term)
        return total

    def _vector(self, node: Node, terms: list[Expression]) -> Expression:
        if any(term.length is not None for term in terms):
            raise FormulaError("the entries of a vector must be numbers", node.position)
        _whole(node, number(len(terms)), "a vector's length", limits.VECTOR_LENGTH)
        return apply("vector", *self._admit(node, terms))

    def _call(self, node: Node, terms: list[Expression]) -> Expression:
        name = "neg" if node.text == "-" else node.text
        if node.text in self._tables:
            table = self._tables[node.text]
            arguments = [entry for term in terms for entry in entries(self._admit(node, [term])[0])]
            return apply("table", *_exactly(node, arguments, table.arity), table=table)
        if name in ops.EXTREMES:
            return apply(name, *self._admit(node, terms))
        if name in ops.ELEMENTWISE:
            return apply(name, *self._admit(node, _exactly(node, terms, ops.ELEMENTWISE[name][0])))
        if name in ops.REDUCTIONS:
            return apply(name, *self._admit(node, _exactly(node, terms, 1)))
        if name == "dot":
            product = apply("*", *self._admit(node, _exactly(node, terms, 2)))
            return apply("sum", *self._admit(node, [product]))
        if name == "unit":
            axis = _whole(node, _exactly(node, terms, 1)[0], "the axis of unit", self._d)
            return constant([i == axis - 1 for i in range(self._d)], self._d)
        if name == "linspace":
            start, stop, size = _exactly(node, terms, 3)
            n = _whole(node, size, "the length of linspace", limits.VECTOR_LENGTH)
            fractions = constant(torch.linspace(0, 1, n, dtype=torch.float64), n)
            self._admit(node, [start, stop, fractions])
            return apply("+", start, apply("*", apply("-", stop, start), fractions))
        message = f"unknown function '{name}'. {suggest(name, [*ops.FUNCTIONS, *self._tables])}"
        raise FormulaError(message, node.position)


def _exactly(node: Node, terms: list[Expression], count: int) -> list[Expression]:
    if len(terms) != count:
        message = f"{node.text} takes {count} argument{'s' * (count > 1)}, not {len(terms)}"
        raise FormulaError(message, node.position)
    return terms


def _whole(node: Node, term: Expression, what: str, most: int) -> int:
    value = math.nan if term.number is None else term.number
    if not (1 <= value <= most and value.is_integer()):
        message = f"{what} must be a fixed whole number from 1 to the limit of {most}"
        raise FormulaError(message, node.position)
    return int(value)
