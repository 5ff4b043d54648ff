"""What a payoff depends on, read from its formula."""

from dataclasses import dataclass, field
from typing import NamedTuple

from deepobstacle.problem.formula import Expression, apply, entries, nodes
from deepobstacle.problem.formula.graph import is_reduction
from deepobstacle.problem.formula.switching import own_switches

_SIGNS = {"max": 1, "min": -1}
_MOST_KINKS, _MOST_RANKINGS = 12, 3


class Rivals(NamedTuple):
    """Numbers of which the payoff takes the largest (sign 1) or the least (sign −1)."""

    vector: Expression
    sign: int
    owners: tuple[int, ...]  # the one axis on which each depends


@dataclass
class Structure:
    kinks: dict[Expression, bool] = field(default_factory=dict)  # zero at one; whether it jumps
    sums: list[Expression] = field(default_factory=list)  # and products and norms
    rankings: list[Rivals] = field(default_factory=list)
    axes: set[int] = field(default_factory=set)  # those that these leave unexplained
    ranked: set[Expression] = field(default_factory=set)  # the nodes that the rankings stand for
    jumps: bool = False

    def is_ranked(self, expression: Expression) -> bool:
        return not self.ranked.isdisjoint(nodes(expression))


def structure_of(payoff: Expression, d: int) -> Structure:
    found, order = Structure(), nodes(payoff)
    nested = {o for node in order for o in node.operands if o.operation == node.operation}
    separate = set()  # the nodes that switch for each entry of a vector
    for node in order:
        if not node.axes or not node.operands:
            continue
        if node.operation in _SIGNS and node.length is None and _rank(node, d, nested, found):
            continue
        if is_reduction(node.operation, node.operands) and node.operation not in _SIGNS:
            found.sums.append(node)
        for switch, kind in own_switches(node) if node.table is None else ():
            if not switch.axes or kind == "edge":
                continue
            found.jumps |= kind != "kink"
            if (switch.length or 1) > 1:
                separate.add(node)
            elif len(found.kinks) < _MOST_KINKS:
                found.kinks[entries(switch)[0]] = kind != "kink"
        found.jumps |= node.table is not None and node.table.roughness == "jump"
    explained = {*found.ranked, *found.sums}
    leaves = [n for n in nodes(payoff, lambda node: node not in explained) if not n.operands]
    leaves += separate.intersection(nodes(payoff, lambda node: node not in found.ranked))
    found.axes = found.axes.union(*(leaf.axes for leaf in leaves)) - {d}
    return found


def _rank(node: Expression, d: int, nested: set[Expression], found: Structure) -> bool:
    """Whether this max or min is over several assets. If so, it is noted."""
    name = node.operation
    terms = _terms(node)
    moving = [term for term in terms if term.axes - {d}]
    owners = [term.axes - {d} for term in moving]
    if len(moving) < 2 or any(len(axes) > 1 for axes in owners):
        return False
    if len(set(owners)) < len(owners) or len(found.rankings) == _MOST_RANKINGS:
        return False
    found.ranked.add(node)
    if node in nested and len(node.operands) > 1:  # the outer one has these rivals and more
        return True
    whole = (n for n in nodes(node) if n.length == len(moving) and entries(n) == moving)
    vector = next(whole, None) or apply("vector", *moving)
    rivals = Rivals(vector, _SIGNS[name], tuple(min(axes) for axes in owners))
    if rivals not in found.rankings:
        found.rankings.append(rivals)
    for strike in (term for term in terms if term not in moving):
        found.kinks[apply("-", apply(name, vector), strike)] = False
    return True


def _terms(node: Expression) -> list[Expression]:
    """The numbers that compete, however the max or min is nested."""
    same = nodes(node, lambda inner: inner.operation == node.operation)
    leaves = [inner for inner in same if inner.operation != node.operation]
    return list(dict.fromkeys(entry for leaf in leaves for entry in entries(leaf)))
