"""A part's `where`, as comparisons joined by and and or. Each comparison has a margin."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import torch
from torch import Tensor

from deepobstacle.problem.formula import Expression, Formula, apply, entries, number
from deepobstacle.problem.parts.sectors import as_sectors
from deepobstacle.problem.probes import Function

Sense = Literal[">", ">=", "=="]


@dataclass(frozen=True)
class Comparison:
    """Holds where `margin`, a function of spatial points, compares so with zero."""

    margin: Function
    sense: Sense


@dataclass(frozen=True)
class Leaf:
    index: int  # in a list of comparisons
    sign: int = 1  # −1 denies it


@dataclass(frozen=True)
class Join:
    every: bool  # whether all members must hold, or one
    members: tuple["Condition", ...] = ()


Condition = Leaf | Join
ALWAYS, NEVER = Join(True), Join(False)


def joined(every: bool, *members: Condition) -> Condition:
    flat: list[Condition] = []
    for member in members:
        flat += member.members if isinstance(member, Join) and member.every == every else [member]
    if Join(not every) in flat:
        return Join(not every)
    flat = list(dict.fromkeys(flat))
    return flat[0] if len(flat) == 1 else Join(every, tuple(flat))


def denied(condition: Condition) -> Condition:
    if isinstance(condition, Leaf):
        return Leaf(condition.index, -condition.sign)
    return Join(not condition.every, tuple(map(denied, condition.members)))


def margin(condition: Condition, table: Tensor, hairs: Tensor | None = None) -> Tensor:
    """Positive where it holds, by the comparisons' margins [..., K], and by more than `hairs`."""
    if isinstance(condition, Leaf):
        own = condition.sign * table[..., condition.index]
        return own if hairs is None else own - hairs[condition.index]
    if not condition.members:
        return table.new_full(table.shape[:-1], torch.inf if condition.every else -torch.inf)
    each = (margin(member, table, hairs) for member in condition.members)
    return reduce(torch.minimum if condition.every else torch.maximum, each)


def smooth_margin(condition: Condition, table: Tensor) -> Tensor:
    """With the same sign and the same slope at its zeros, but no creases (Rvachev)."""
    if isinstance(condition, Leaf) or not condition.members:
        return margin(condition, table)
    sign = -1 if condition.every else 1
    each = (smooth_margin(member, table) for member in condition.members)
    return reduce(lambda a, b: a + b + sign * (a * a + b * b + 1e-200).sqrt(), each)


def pivots(condition: Condition) -> Iterator[Condition]:
    """For each leaf, where it alone makes the condition true, and where false."""
    if isinstance(condition, Leaf):
        yield from (condition, denied(condition))
        return
    for i, member in enumerate(condition.members):
        others = Join(condition.every, condition.members[:i] + condition.members[i + 1 :])
        for pivot in pivots(member):
            yield joined(True, pivot, others if condition.every else denied(others))


def pruned(condition: Condition, serves: Callable[[Condition], bool]) -> Condition:
    """Without the leaves that it can lose and still serve."""
    while (shorter := next(filter(serves, _shortened(condition)), None)) is not None:
        condition = shorter
    return condition


def _shortened(condition: Condition) -> Iterator[Condition]:
    if condition not in (ALWAYS, NEVER):
        yield from (ALWAYS, NEVER)
    if isinstance(condition, Join):
        members = condition.members
        for i, member in enumerate(members):
            for shorter in _shortened(member):
                yield joined(condition.every, *members[:i], shorter, *members[i + 1 :])


class Comparisons(list[Comparison]):
    """Those of all parts of a boundary, to which the leaves of their conditions point."""

    rewrites_angles = False

    def leaf(self, function: Function, sense: Sense) -> Leaf:
        self.append(Comparison(function, sense))
        return Leaf(len(self) - 1)

    def opaque(self, test: Function) -> Leaf:
        """For a test that tells only whether it holds."""
        return self.leaf(lambda x: (test(x.detach()).abs() > 0).to(x.dtype) * 2 - 1, ">")

    def read(self, node: Expression) -> Condition:
        name, operands = node.operation, node.operands
        if node.constant is not None:
            return ALWAYS if node.constant.all() else NEVER
        if self.rewrites_angles and (sectors := as_sectors(node)) is not None:
            return self.read(sectors)
        if name == "not":
            return denied(self.read(operands[0]))
        logical = all(operand.logical for operand in operands)
        if name in ("and", "or") or (logical and name in ("*", "prod", "min", "max")):
            members = [self.read(entry) for operand in operands for entry in entries(operand)]
            return joined(name not in ("or", "max"), *members)
        if not all(operand.stepwise for operand in operands):
            if name in ("==", "!="):
                leaf = self.leaf(Formula(apply("-", *operands)), "==")
                return leaf if name == "==" else denied(leaf)
            if name in ("<", "<=", ">", ">="):
                high, low = operands if ">" in name else operands[::-1]
                return self._above(high, low, ">=" if "=" in name else ">")
        return self.opaque(Formula(node))

    def _above(self, high: Expression, low: Expression, sense: Sense) -> Condition:
        """Kinks and cones are written out, since δ would inherit them."""
        if rivals := _rivals(low):
            each = (self._above(high, rival, sense) for rival in rivals)
            return joined(low.operation != "min", *each)
        if rivals := _rivals(high):
            each = (self._above(rival, low, sense) for rival in rivals)
            return joined(high.operation == "min", *each)
        for root, size in ((high, low), (low, high)):
            if root.operation in ("norm", "hypot", "sqrt") and (size.number or 0) > 0:
                high, low = (apply("^", side, number(2)) for side in (high, low))
                break
        return self.leaf(Formula(apply("-", high, low)), sense)


def _rivals(node: Expression) -> tuple[Expression, ...]:
    """The numbers of which a node is the greatest, or for min the least."""
    if node.operation == "abs":
        return node.operands[0], apply("-", node.operands[0])
    return node.operands if node.operation in ("min", "max") and len(node.operands) > 1 else ()
