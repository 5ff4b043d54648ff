"""Rewrites a description of a region so that it is positive on the same set, without creases.

`r < 1 and x > 0` is flat inside, and `min(1 - r, x)` has a ridge; a solution built on either
would inherit the fault. Rvachev's functions a + b ∓ √(a² + b²) have the sign of min and max,
and are smooth except where both vanish.
"""

from dataclasses import replace
from itertools import pairwise

from deepobstacle.problem.formula.function import Formula
from deepobstacle.problem.formula.graph import apply
from deepobstacle.problem.formula.syntax import Node

# A region is a formula that is positive in it, or an operation ("min" or "max") over regions.
Region = Node | tuple[str, list["Region"]]
_OPPOSITE = {"min": "max", "max": "min"}


def region(node: Node) -> Region:
    signs, operands = set(node.signs), node.operands
    if signs in ({"and"}, {"or"}):
        return ("min" if "and" in signs else "max", [region(operand) for operand in operands])
    if signs and signs <= {"<", "<=", ">", ">="}:
        pairs = zip(node.signs, pairwise(operands), strict=True)
        return ("min", [_above(b, a) if "<" in sign else _above(a, b) for sign, (a, b) in pairs])
    if node.signs == ("-",):
        return _above(*operands)
    if signs == {"*"} and all(_is_test(operand) for operand in operands):
        return ("min", [region(operand) for operand in operands])
    if _is_extreme(node):
        return (node.text, [region(operand) for operand in operands])
    if node.kind == "call" and node.text == "not" and _is_test(operands[0]):
        return _complement(region(operands[0]))
    if node.kind == "call" and node.text == "-":
        return _above(Node("number", "0", node.position), operands[0])
    return node


def join(extreme: str, regions: list[Formula]) -> Formula:
    """The intersection ("min") or union ("max") of regions."""
    a = regions[0].expression
    for b in (other.expression for other in regions[1:]):
        a = apply("-" if extreme == "min" else "+", apply("+", a, b), apply("hypot", a, b))
    parts = {part.expression: part for one in regions for part in one.parts or (one,)}
    return Formula(a, tuple(parts.values()) if len(regions) > 1 else regions[0].parts)


def _is_test(node: Node) -> bool:
    return bool(set(node.signs) & {"<", "<=", ">", ">=", "and", "or"})


def _is_extreme(node: Node) -> bool:
    return node.kind == "call" and node.text in _OPPOSITE and len(node.operands) > 1


def _above(high: Node, low: Node) -> Region:
    if _is_extreme(low):
        return (_OPPOSITE[low.text], [_above(high, operand) for operand in low.operands])
    if _is_extreme(high):
        return (high.text, [_above(operand, low) for operand in high.operands])
    if low.kind == "call" and low.text == "abs":
        return (
            "min",
            [_above(high, low.operands[0]), _above(high, replace(low, text="-", written=""))],
        )
    return Node("chain", "", high.position, (high, low), ("-",))


def _complement(part: Region) -> Region:
    if isinstance(part, Node):
        return Node("call", "-", part.position, (part,))
    return (_OPPOSITE[part[0]], [_complement(inner) for inner in part[1]])
