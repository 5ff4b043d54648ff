"""Where a formula may jump, kink or become undefined: the zero sets of its switches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from deepobstacle.problem.formula.function import Formula
from deepobstacle.problem.formula.graph import Expression, apply, constant, entry, nodes, number

Kind = Literal["jump", "kink", "equality", "edge"]
_Found = Iterator[tuple[Expression, Kind]]

MOST_SWITCHES = 1024  # four for each axis in the highest dimension
_ORDERS = ("<", "<=", ">", ">=")
_LOGIC = ("and", "or", "not")
# Functions of one operand: the kind of their switches, and the operand's values there.
_AT: dict[str, tuple[Kind, tuple[float, ...]]] = {
    "abs": ("kink", (0,)),
    **dict.fromkeys(("sign", "heaviside"), ("jump", (0,))),
    **dict.fromkeys(("sqrt", "cbrt", "log", "log2", "log10"), ("edge", (0,))),
    **dict.fromkeys(("y0", "y1", "k0", "k1"), ("edge", (0,))),
    **dict.fromkeys(("asin", "acos", "atanh"), ("edge", (-1, 1))),
    "acosh": ("edge", (1,)),
    "log1p": ("edge", (-1,)),
}


@dataclass(frozen=True)
class Switch:
    """The formula may misbehave, in the way of `kind`, where `function` is zero."""

    function: Formula
    kind: Kind


class Switches(list[Switch]):
    """Not `complete` if the list was `capped`, or if a table has kinks or jumps of its own."""

    complete = True
    capped = False


def switches(function: object) -> Switches | None:
    """The switches of a formula, inner ones first; None for any other function."""
    if not isinstance(function, Formula):
        return None
    result = Switches()
    result.complete = not _has_rough_table(function.expression)
    seen = set()
    for switch, kind in _switches(function.expression):
        for index in range(switch.length or 1):
            scalar = entry(switch, index)
            if not scalar.axes or (scalar, kind) in seen:
                continue
            if len(result) == MOST_SWITCHES:
                result.complete, result.capped = False, True
                return result
            seen.add((scalar, kind))
            result.append(Switch(Formula(scalar), kind))
    return result


def is_smooth(expression: Expression) -> bool:
    """Whether no operation can kink or jump. Edges do not count: a pole, or the tip of a root
    or of a norm over several axes, so that `1 - r` passes for d > 1.
    """
    rough = _has_rough_table(expression)
    return not rough and all(kind == "edge" for _, kind in _switches(expression))


def _has_rough_table(expression: Expression) -> bool:
    return any(n.table is not None and n.table.roughness != "smooth" for n in nodes(expression))


def _switches(expression: Expression) -> _Found:
    order = nodes(expression)
    # |a|² is smooth, so a node that is only ever raised to even powers needs no switch.
    bare = {expression, *(o for node in order if not _is_even_power(node) for o in node.operands)}
    for node in order:
        if node.operation in ("abs", "norm", "hypot") and node not in bare:
            continue
        if node.operation in ("where", *_LOGIC):
            tests = node.operands[:1] if node.operation == "where" else node.operands
            yield from ((test, "equality") for test in tests if not test.stepwise)
        elif node.axes and node.operands:
            flat = all(operand.stepwise for operand in node.operands)
            # A function of steps changes only where they do, but may be undefined on a step.
            yield from (
                (s, k) for s, k in own_switches(node) if s.axes and (k == "edge" or not flat)
            )


def _is_even_power(node: Expression) -> bool:
    exponent = node.operands[1].number if node.operation == "^" else None
    return exponent is not None and exponent > 0 and exponent % 2 == 0


def _minus(a: Expression, b: Expression) -> Expression:
    return a if b.number == 0 else apply("-", a, b)


def own_switches(node: Expression) -> _Found:
    name, operands = node.operation, node.operands
    a, b = operands[0], operands[-1]
    if name in _AT:
        kind, places = _AT[name]
        yield from ((_minus(a, number(place)), kind) for place in places)
    elif name in (*_ORDERS, "==", "!="):
        yield _minus(a, b), "jump" if name in _ORDERS else "equality"
    elif name in ("min", "max"):
        yield from ((lead, "kink") for lead in _leads(name, operands))
    elif name == "clip":
        yield _minus(a, operands[1]), "kink"
        yield _minus(a, b), "kink"
        yield _minus(operands[1], b), "kink"
    elif name in ("floor", "ceil", "trunc", "round"):
        yield apply("cos" if name == "round" else "sin", apply("*", number(math.pi), a)), "jump"
    elif name in ("mod", "fmod"):
        yield apply("sin", apply("*", number(math.pi), apply("/", a, b))), "jump"
        yield b, "edge"
    elif name == "/":
        yield b, "edge"
    elif name == "^":
        if b.constant is None or not ((b.constant >= 0) & (b.constant % 1 == 0)).all():
            yield a, "edge"
    elif name == "tan":
        yield apply("cos", a), "edge"
    elif name == "atan2":
        yield a if a.axes else b, "jump"
    elif name in ("norm", "hypot"):
        if len(node.axes) == 1 or (name == "norm" and (a.length or 1) == 1):
            yield from ((operand, "kink") for operand in operands)
        else:
            yield node, "edge"


def _leads(name: str, operands: tuple[Expression, ...]) -> Iterator[Expression]:
    """For each rival in a min or max, its difference from the best of the others."""
    if len(operands) == 2:
        yield _minus(*operands)
    elif len(operands) > 2:
        for index in range(max(operand.length or 1 for operand in operands)):
            yield from _leads(name, (apply("vector", *(entry(o, index) for o in operands)),))
    elif (length := operands[0].length or 1) == 2:
        yield _minus(entry(operands[0], 0), entry(operands[0], 1))
    elif length > 2:
        worst = number(math.inf if name == "min" else -math.inf)
        for index in range(length):
            own = constant([i == index for i in range(length)], length)
            others = apply(name, apply("where", own, worst, operands[0]))
            yield _minus(entry(operands[0], index), others)
