"""Initial values with their kinks rounded off as diffusion would. Stored weights depend on this."""

import math

import torch
from torch import Tensor

from deepobstacle.problem.domains import Domain
from deepobstacle.problem.formula import Expression, Formula, apply, enclose, entries, nodes, number
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.formula.switching import own_switches
from deepobstacle.problem.probes import Function, with_gradient
from deepobstacle.problem.streams import Stream

_HAIR = 1e-14  # of the domain's length: the least width


class Rounded:
    """A function of points of space, and of the length √t over which diffusion has acted.

    `kinks` has about the signed distance from each that is rounded. It `is_smooth`, with two
    derivatives in L², only if its formula proves that no other is left.
    """

    def __init__(self, initial: Function, space: Domain):
        self._initial, self._space = initial, space
        self.kinks: list[Formula] = []
        self.is_smooth = False
        self._formula = None
        if not isinstance(initial, Formula):
            return
        self._x = space.interior_points(4096, Stream(0, "kinks"))
        order = nodes(initial.expression)
        # What is only ever squared has no kink that matters.
        bare = {initial.expression, *(o for n in order if not _squares(n) for o in n.operands)}
        self._done: dict[Expression, Expression] = {}
        smooth: dict[Expression, bool] = {}
        for node in order:
            operands = [self._done[operand] for operand in node.operands]
            plain = apply(node.operation, *operands, table=node.table) if operands else node
            harmless = node not in bare and _vanishes_at_kink(node)
            mended = None if harmless else self._mended(node, plain)
            self._done[node] = mended or plain
            parts = node.operands
            if mended is not None and node.operation == "where":
                parts = (*parts[0].operands, *parts[1:])
            own = harmless or mended is not None or self._has_no_seam(node)
            smooth[node] = own and all(smooth[part] for part in parts)
        self._formula = Formula(self._done[initial.expression])
        self.is_smooth = smooth[initial.expression]

    def __call__(self, x: Tensor, width: Tensor) -> Tensor:
        if self._formula is None:
            return self._initial(x)
        width = width.clamp_min(_HAIR * self._space.length)
        return self._formula(torch.cat([x, width[:, None]], 1))

    def _mended(self, node: Expression, plain: Expression) -> Expression | None:
        """`plain` is the node with its operands rounded."""
        name, operands = node.operation, node.operands
        if name in ("norm", "hypot") and node.length is None:
            return self._blunted(node, plain)
        if any(part.length for part in (node, *operands)):
            return None
        if name == "where" and operands[0].operation in ("<", "<=", ">", ">="):
            return self._blend(*operands)
        if name == "abs":
            bends = [(2, operands[0], number(0))]
        elif name in ("max", "min") and len(operands) == 2:
            bends = [(1 if name == "max" else -1, operands[0], operands[1])]
        elif name == "clip" and all(end.constant is not None for end in operands[1:]):
            bends = [(1, operands[0], operands[1]), (-1, operands[0], operands[2])]
        else:
            return None
        for factor, a, b in bends:
            if not self._keeps_sign(apply("-", a, b)):
                if (switch := self._switch(a, b)) is None:
                    return None
                plain = apply("+", plain, apply("*", number(factor), _bulge(*switch)))
        return plain

    def _blunted(self, node: Expression, plain: Expression) -> Expression | None:
        """The tip of a cone. Far from it, a distance r grows by (d − 1)·t/r."""
        if self._has_no_seam(node) or (switch := self._switch(node, number(0))) is None:
            return None
        share = number(math.sqrt(max(len(node.axes) - 1, 1) / 2))
        return apply("hypot", plain, apply("*", share, switch[1]))

    def _blend(self, test: Expression, yes: Expression, no: Expression) -> Expression | None:
        """Only if both branches have a value everywhere."""
        a, b = test.operands[:: 1 if "<" in test.operation else -1]
        if self._span(yes) is None or self._span(no) is None or self._keeps_sign(apply("-", a, b)):
            return None
        if (switch := self._switch(a, b)) is None:
            return None
        yes, no = self._done[yes], self._done[no]
        share = apply("/", apply("erfc", apply("/", *switch)), number(2))
        return apply("+", no, apply("*", share, apply("-", yes, no)))

    def _switch(self, a: Expression, b: Expression) -> tuple[Expression, Expression] | None:
        """q = a − b with its own kinks rounded, and 2√t in its units. None if it has no slope."""
        sharp = apply("-", a, b)
        values, gradients = with_gradient(Formula(sharp), self._x)
        slope = float(gradients[values.abs().argsort()[:64]].norm(dim=1).nanmedian())
        if not 0 < slope < math.inf:
            return None
        if values.min() < 0 < values.max():
            self.kinks.append(Formula(apply("/", sharp, number(slope))))
        size = apply("*", axis(self._space.d), number(2 * slope))
        return apply("-", self._done.get(a, a), self._done.get(b, b)), size

    def _has_no_seam(self, node: Expression) -> bool:
        if node.table is not None:
            return node.table.roughness == "smooth"
        if not node.operands:
            return True
        if node.operation in ("where", "and", "or", "not") and not node.operands[0].logical:
            return False
        spans = (self._span(e) for switch, _ in own_switches(node) for e in entries(switch))
        return all(span is not None and (span[0] > 0 or span[1] < 0) for span in spans)

    def _span(self, expression: Expression) -> tuple[float, float] | None:
        bounds = enclose(Formula(expression), self._space.lower[None], self._space.upper[None])
        return (float(bounds.low), float(bounds.high)) if bounds and bounds.defined.all() else None

    def _keeps_sign(self, switch: Expression) -> bool:
        span = self._span(switch)
        return span is not None and (span[0] >= 0 or span[1] <= 0)


def _bulge(switch: Expression, size: Expression) -> Expression:
    """What the heat kernel adds to max(q, 0): size·ierfc(|q|/size)/2."""
    z = apply("/", apply("abs", switch), size)
    bell = apply("/", apply("exp", apply("-", apply("^", z, number(2)))), number(math.pi**0.5))
    tail = apply("-", bell, apply("*", z, apply("erfc", z)))
    return apply("*", apply("/", size, number(2)), tail)


def _squares(node: Expression) -> bool:
    return node.operation == "^" and (node.operands[1].number or 0) >= 2


def _vanishes_at_kink(node: Expression) -> bool:
    if node.operation in ("max", "min"):
        return len(node.operands) == 2 and any(operand.number == 0 for operand in node.operands)
    return node.operation in ("abs", "norm", "hypot")
