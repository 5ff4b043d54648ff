"""The functions that a formula can call, each built from the operations of the graph."""

import math
from collections.abc import Callable
from functools import partial, reduce

import torch

from deepobstacle.problem import limits
from deepobstacle.problem.formula import operations as ops
from deepobstacle.problem.formula.graph import Expression, apply, constant, number
from deepobstacle.problem.formula.hints import SECOND_ARGUMENT
from deepobstacle.problem.formula.syntax import FormulaError, Node, check_count


def _reciprocal(name: str, a: Expression) -> Expression:
    return apply("/", number(1), apply(name, a))


def _filled(value: float, a: Expression) -> Expression:
    return constant([value] * (a.length or 1), a.length)


_RECIPROCALS = {"sec": "cos", "csc": "sin", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_OF_ONE: dict[str, Callable[[Expression], Expression]] = {
    "square": lambda a: apply("^", a, number(2)),
    "exp2": lambda a: apply("^", number(2), a),
    "cot": lambda a: apply("/", apply("cos", a), apply("sin", a)),
    "step": lambda a: apply("heaviside", a, number(1)),
    "relu": lambda a: apply("max", a, number(0)),
    "rint": partial(apply, "round"),
    "mean": lambda a: apply("/", apply("sum", a), number(a.length or 1)),
    "zeros_like": partial(_filled, 0),
    "ones_like": partial(_filled, 1),
    **{name: partial(_reciprocal, of) for name, of in _RECIPROCALS.items()},
    **{name: partial(apply, name) for name in ops.REDUCTIONS},
}
_BESSELS = ("besselj", "bessely", "besseli", "besselk")
FUNCTIONS = {*ops.ELEMENTWISE, *_OF_ONE, *_BESSELS, "dot", "linspace", "unit"} - {"neg", "not"}


def call(node: Node, terms: list[Expression], d: int) -> Expression:
    """A call of one of FUNCTIONS, of not, or of the minus in front."""
    name = node.text
    if name in ops.EXTREMES or name == "-":
        return apply(name, *terms)
    if name == "hypot" and len(terms) > 1:
        return reduce(partial(apply, name), terms)
    if name == "heaviside":
        check_count(node, min(len(terms), 2))
        at_zero = terms[1] if len(terms) == 2 else number(0.5)
        if at_zero.number is None or not 0 <= at_zero.number <= 1:
            message = f"the second argument of {node.written} is its value at 0, from 0 to 1"
            raise FormulaError(message, node.position)
        return apply(name, terms[0], at_zero)
    if name in _OF_ONE or name in ops.ELEMENTWISE:
        count = 1 if name in _OF_ONE else ops.ELEMENTWISE[name][0]
        check_count(node, count, SECOND_ARGUMENT.get(name, ""))
        if name == "round":
            _refuse_halves(node, terms[0])
        return _OF_ONE[name](*terms) if name in _OF_ONE else apply(name, *terms)
    check_count(node, {"unit": 1, "linspace": 3}.get(name, 2))
    if name == "dot":
        return apply("sum", apply("*", *terms))
    if name == "unit":
        axis = whole(node, terms[0], "the axis of unit", d)
        return constant([i == axis - 1 for i in range(d)], d)
    if name == "linspace":
        return _linspace(node, *terms)
    order = terms[0].number
    if order not in (0, 1):
        message = f"the first argument of {node.written} is the order, which must be 0 or 1"
        raise FormulaError(message, node.position)
    return apply(name[-1] + ("1" if order else "0"), terms[1])


def _linspace(node: Node, start: Expression, stop: Expression, size: Expression) -> Expression:
    n = whole(node, size, "the length of linspace", limits.VECTOR_LENGTH)
    fractions = constant(torch.linspace(0, 1, n, dtype=torch.float64), n)
    check_lengths(node, [start, stop, fractions])
    return apply("+", start, apply("*", apply("-", stop, start), fractions))


def _refuse_halves(node: Node, term: Expression) -> None:
    """Tools round 2.5 to 2 or to 3. That matters where a value can stay at a half."""
    if term.stepwise if term.constant is None else (term.constant.abs() % 2 == 0.5).any():
        message = "tools round halves differently; write rint(v) to take the even neighbour, "
        raise FormulaError(message + "or floor(v + 0.5) to round them up", node.position)


def check_lengths(node: Node, terms: list[Expression]) -> None:
    lengths = sorted({term.length for term in terms if term.length is not None})
    if len(lengths) > 1:
        message = f"vectors of length {lengths[0]} and {lengths[1]} do not fit together"
        raise FormulaError(message, node.position)


def whole(node: Node, term: Expression, what: str, most: int) -> int:
    value = math.nan if term.number is None else term.number
    if not (1 <= value <= most and value.is_integer()):
        message = f"{what} must be a fixed whole number from 1 to the limit of {most}"
        raise FormulaError(message, node.position)
    return int(value)
