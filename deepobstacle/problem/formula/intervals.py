"""Interval arithmetic: bounds of a formula over whole boxes, true up to rounding."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import torch
from torch import Tensor, inf

from deepobstacle.problem.constants import placed
from deepobstacle.problem.formula import operations as ops
from deepobstacle.problem.formula.function import Formula
from deepobstacle.problem.formula.graph import Expression, is_reduction, nodes


class Enclosure(NamedTuple):
    """Wherever the value is not NaN, it is from `low` to `high`. If `defined`, it never is."""

    low: Tensor
    high: Tensor
    defined: Tensor

    def holds(self, value: float) -> Tensor:
        return (self.low <= value) & (value <= self.high)

    @property
    def unbounded(self) -> Tensor:
        return self.low.isinf() | self.high.isinf()


Rule = Callable[..., Enclosure]

_MOST_PERIODS = 1e6  # beyond this, a - k·b loses too many digits
_Y_RISES_TO = 2.0  # Y₀ and Y₁ rise from 0 to here
_BESSEL_SLOPE = 0.6  # above the slopes of J₀ and J₁, and of Y₀ and Y₁ past their rise


@torch.no_grad()
def enclose(function: object, lower: Tensor, upper: Tensor) -> Enclosure | None:
    """Bounds [M] over the boxes [M, d], `defined` where the formula is certainly finite.

    None if the function is not a formula.
    """
    if not isinstance(function, Formula):
        return None
    box = Enclosure(lower.double(), upper.double(), torch.ones_like(lower, dtype=torch.bool))
    order = nodes(function.expression)
    last = {operand: node for node in order for operand in node.operands}
    found: dict[Expression, Enclosure] = {}
    for node in order:
        low, high, defined = _enclose(node, [found[o] for o in node.operands], box)
        low, high = low.nan_to_num(-inf, inf, -inf), high.nan_to_num(inf, inf, -inf)
        found[node] = Enclosure(*torch.broadcast_tensors(low, high, defined))
        for operand in set(node.operands):
            if last[operand] is node:
                del found[operand]
    result = Enclosure(*(part[:, 0].expand(len(lower)) for part in found[function.expression]))
    return result._replace(defined=result.defined & ~result.unbounded)


def _enclose(node: Expression, operands: list[Enclosure], box: Enclosure) -> Enclosure:
    name = node.operation
    if node.constant is not None:
        value = placed(node.constant, box.low)
        return Enclosure(value, value, ~value.isnan())
    if name == "X":
        return Enclosure(*(part[:, : node.length] for part in box))
    if name == "axis":
        return Enclosure(*(part[:, list(node.axes)] for part in box))
    if node.table is not None:
        defined = reduce(torch.logical_and, (a.defined & ~a.unbounded for a in operands))
        zero = torch.zeros_like(operands[0].low)
        return Enclosure(zero + node.table.low, zero + node.table.high, defined)
    if name == "vector":
        return Enclosure(*(ops.join(*parts) for parts in zip(*operands, strict=True)))
    if is_reduction(name, node.operands):
        return _reduction(name, operands[0])
    if name in ops.EXTREMES:
        return reduce(partial(_rising, ops.EXTREMES[name]), operands)
    if name == "*" and node.operands[0] is node.operands[1]:
        return _rising(torch.square, _abs(operands[0]))
    return RULES[name](*operands)


def _rising(function: ops.Operation, *operands: Enclosure) -> Enclosure:
    lows, highs, defined = zip(*operands, strict=True)
    return Enclosure(function(*lows), function(*highs), reduce(torch.logical_and, defined))


def _snap(a: Enclosure, mark: Enclosure, slack: Enclosure) -> Enclosure:
    """It rises with a as long as the mark and the slack are fixed, finite numbers."""
    fixed = (
        (mark.low == mark.high) & (slack.low == slack.high) & ~(mark.unbounded | slack.unbounded)
    )
    low, high, defined = _rising(ops.snap, a, mark, slack)
    fixed = fixed & mark.defined & slack.defined
    return Enclosure(low.where(fixed, -math.inf), high.where(fixed, math.inf), defined & fixed)


def _within(start: float, end: float, a: Enclosure) -> Enclosure:
    """The part of an operand that lies in a function's range."""
    defined = a.defined & (a.low >= start) & (a.high <= end)
    return Enclosure(a.low.clamp(start, end), a.high.clamp(start, end), defined)


def _hull(values: list[Tensor], defined: Tensor) -> Enclosure:
    return Enclosure(reduce(torch.minimum, values), reduce(torch.maximum, values), defined)


def _unless(doubt: Tensor, a: Enclosure, low: float = -inf, high: float = inf) -> Enclosure:
    return Enclosure(torch.where(doubt, low, a.low), torch.where(doubt, high, a.high), a.defined)


def _corners(function: ops.Operation, a: Enclosure, b: Enclosure) -> list[Tensor]:
    return [function(p, q) for p in a[:2] for q in b[:2]]


def _neg(a: Enclosure) -> Enclosure:
    return Enclosure(-a.high, -a.low, a.defined)


def _abs(a: Enclosure) -> Enclosure:
    return Enclosure(a.low.maximum(-a.high).clamp_min(0).abs(), a.high.maximum(-a.low), a.defined)


def _add(a: Enclosure, b: Enclosure) -> Enclosure:
    clash = (a.low + b.high).isnan() | (a.high + b.low).isnan()
    return Enclosure(a.low + b.low, a.high + b.high, a.defined & b.defined & ~clash)


def _multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    clash = (a.holds(0) & b.unbounded) | (b.holds(0) & a.unbounded)
    corners = [value.nan_to_num(0, inf, -inf) for value in _corners(torch.mul, a, b)]
    return _hull(corners, a.defined & b.defined & ~clash)


def _divide(a: Enclosure, b: Enclosure) -> Enclosure:
    clash = (a.holds(0) & b.holds(0)) | (a.unbounded & b.unbounded)
    return _unless(b.holds(0), _hull(_corners(torch.div, a, b), a.defined & b.defined & ~clash))


def _power(a: Enclosure, b: Enclosure) -> Enclosure:
    whole = (b.low == b.high) & (b.low % 1 == 0)
    even = whole & (b.low % 2 == 0)
    base = _select(even, _abs(a), _select(whole, a, _within(0, inf, a)))
    result = _hull(_corners(torch.pow, base, b), base.defined & b.defined)
    # A negative base has a power at each whole exponent, and an odd one has a pole at ±0.
    scattered = ~whole & (a.low < 0) & ((b.low.ceil() <= b.high) | a.low.isinf())
    pole = ~even & a.holds(0) & (b.low.ceil() <= b.high) & (b.low <= -1)
    # NaN^0 and 1^NaN are 1, which the corners hold if the other operand allows it.
    return _unless(scattered | pole, result)


def _select(test: Tensor, yes: Enclosure, no: Enclosure) -> Enclosure:
    return Enclosure(*(torch.where(test, p, q) for p, q in zip(yes, no, strict=True)))


def _passes(a: Enclosure, start: float, period: float) -> Tensor:
    """Whether the interval holds start + k·period for a whole k."""
    return ((a.low - start) / period).ceil() <= ((a.high - start) / period).floor()


def _wave(function: ops.Operation, crest: float, a: Enclosure) -> Enclosure:
    ends = _hull([function(a.low), function(a.high)], a.defined & ~a.unbounded)
    low = torch.where(_passes(a, crest + math.pi, math.tau), -1, ends.low)
    return Enclosure(low, torch.where(_passes(a, crest, math.tau), 1, ends.high), ends.defined)


def _tan(a: Enclosure) -> Enclosure:
    ends = Enclosure(a.low.tan(), a.high.tan(), a.defined & ~a.unbounded)
    return _unless(_passes(a, math.pi / 2, math.pi) | (ends.low > ends.high), ends)


def _atan2(y: Enclosure, x: Enclosure) -> Enclosure:
    corners = _hull(_corners(torch.atan2, y, x), y.defined & x.defined)
    return _unless(y.holds(0) & (x.low <= 0), corners, -math.pi, math.pi)


def _verdict(surely: Tensor, possibly: Tensor, defined: Tensor) -> Enclosure:
    return Enclosure(surely.double(), possibly.double(), defined)


def _order(test: ops.Operation, a: Enclosure, b: Enclosure) -> Enclosure:
    return _verdict(test(a.high, b.low), test(a.low, b.high), a.defined & b.defined)


def _equal(a: Enclosure, b: Enclosure) -> Enclosure:
    surely = (a.high <= b.low) & (b.high <= a.low)
    return _verdict(surely, (a.low <= b.high) & (b.low <= a.high), a.defined & b.defined)


def _not(a: Enclosure) -> Enclosure:
    return _verdict((a.low == 0) & (a.high == 0), a.holds(0), a.defined)


def _and(a: Enclosure, b: Enclosure) -> Enclosure:
    p, q = _not(_not(a)), _not(_not(b))
    decided = (p.defined & (p.high == 0)) | (q.defined & (q.high == 0))
    return Enclosure(p.low * q.low, p.high * q.high, _add(a, b).defined | decided)


def _where(test: Enclosure, yes: Enclosure, no: Enclosure) -> Enclosure:
    either = _hull([*yes[:2], *no[:2]], yes.defined & no.defined)
    result = _select(~test.holds(0), yes, _select(_not(test).low > 0, no, either))
    return result._replace(defined=result.defined & test.defined)


def _heaviside(a: Enclosure, at_zero: Enclosure) -> Enclosure:
    return _where(a, _verdict(a.low >= 0, a.high > 0, a.defined), at_zero)


def _hypot(a: Enclosure, b: Enclosure) -> Enclosure:
    return _rising(torch.hypot, _abs(a), _abs(b))


def _reduction(name: str, a: Enclosure) -> Enclosure:
    if name == "prod":
        columns = zip(*(part.split(1, 1) for part in a), strict=True)
        return reduce(_multiply, (Enclosure(*column) for column in columns))
    defined = a.defined.all(1, keepdim=True)
    if name == "sum":
        defined = defined & ~(a.low.amin(1, True) + a.high.amax(1, True)).isnan()
    low, high, _ = _abs(a) if name == "norm" else a
    return Enclosure(ops.REDUCTIONS[name](low), ops.REDUCTIONS[name](high), defined)


def _modulo(name: str, a: Enclosure, b: Enclosure) -> Enclosure:
    """a - k·b where the whole number k is the same throughout, and otherwise at most |b|."""
    rest = ops.ELEMENTWISE[name][1]
    defined = a.defined & b.defined & ~a.unbounded & ~_divide(a, b).unbounded
    k = _hull(_corners(lambda p, q: ((p - rest(p, q)) / q).round(), a, b), defined)
    same = defined & (k.low == k.high) & (k.low.abs() < _MOST_PERIODS)
    size, signed = _abs(b).high, b if name == "mod" else a
    low, high = torch.where(signed.low < 0, -size, 0), torch.where(signed.high > 0, size, 0)
    piece = _unless(~same, _add(a, _neg(_multiply(k, b))))
    return Enclosure(piece.low.clamp(low, high), piece.high.clamp(low, high), defined)


def _bessel_wave(name: str, a: Enclosure) -> Enclosure:
    middle = ops.ELEMENTWISE[name][1]((a.low + a.high) / 2)
    reach = _BESSEL_SLOPE * (a.high - a.low) / 2
    low, high = (middle - reach).nan_to_num(-1), (middle + reach).nan_to_num(1)
    return Enclosure(low.clamp_min(-1), high.clamp_max(1), a.defined & ~a.unbounded)


def _bessel_y(name: str, a: Enclosure) -> Enclosure:
    near = _monotone(name, 0, _Y_RISES_TO)(a)
    far = _bessel_wave(name, _within(_Y_RISES_TO, inf, a))
    both = _hull([*near[:2], *far[:2]], far.defined)
    result = _select(a.high <= _Y_RISES_TO, near, _select(a.low >= _Y_RISES_TO, far, both))
    return result._replace(defined=a.defined & (a.low >= 0) & ~a.unbounded)


def _falling(name: str, start: float = -inf, end: float = inf) -> Rule:
    def rule(a: Enclosure) -> Enclosure:
        high, low, defined = _monotone(name, start, end)(a)
        return Enclosure(low, high, defined)

    return rule


def _monotone(name: str, start: float = -inf, end: float = inf) -> Rule:
    """The rule of a function that rises from start to end, and is undefined elsewhere."""
    return lambda a: _rising(ops.ELEMENTWISE[name][1], _within(start, end, a))


RULES: dict[str, Rule] = {
    "+": _add,
    "-": lambda a, b: _add(a, _neg(b)),
    "*": _multiply,
    "/": _divide,
    "^": _power,
    "<": partial(_order, torch.lt),
    "<=": partial(_order, torch.le),
    ">": lambda a, b: _order(torch.lt, b, a),
    ">=": lambda a, b: _order(torch.le, b, a),
    "==": _equal,
    "!=": lambda a, b: _not(_equal(a, b)),
    "and": _and,
    "or": lambda a, b: _not(_and(_not(a), _not(b))),
    "not": _not,
    "where": _where,
    "neg": _neg,
    "snap": _snap,
    "abs": _abs,
    "hypot": _hypot,
    "clip": partial(_rising, ops.ELEMENTWISE["clip"][1]),
    "sin": partial(_wave, torch.sin, math.pi / 2),
    "cos": partial(_wave, torch.cos, 0),
    "tan": _tan,
    "atan2": _atan2,
    "heaviside": _heaviside,
    "cosh": lambda a: _monotone("cosh")(_abs(a)),
    "i0": lambda a: _monotone("i0")(_abs(a)),
    "acos": _falling("acos", -1, 1),
    "erfc": _falling("erfc"),
    "log1p": _monotone("log1p", -1),
    "acosh": _monotone("acosh", 1),
    **{name: _monotone(name) for name in ("exp", "expm1", "sigmoid", "cbrt", "erf", "i1")},
    **{name: _monotone(name) for name in ("atan", "sinh", "tanh", "asinh")},
    **{name: _monotone(name) for name in ("sign", "floor", "ceil", "round", "trunc")},
    **{name: _monotone(name, 0) for name in ("sqrt", "log", "log2", "log10")},
    **{name: _monotone(name, -1, 1) for name in ("asin", "atanh")},
    **{name: _falling(name, 0) for name in ("k0", "k1")},
    **{name: partial(_modulo, name) for name in ("mod", "fmod")},
    **{name: partial(_bessel_wave, name) for name in ("j0", "j1")},
    **{name: partial(_bessel_y, name) for name in ("y0", "y1")},
}
