"""Writes a formula of x as one of y, where x = matrix·y, and keeps its sums over the axes."""

from functools import partial, reduce

import torch
from torch import Tensor

from deepobstacle.problem.formula.graph import (
    Expression,
    apply,
    axis,
    constant,
    nodes,
    number,
    point,
)

_FEW_TERMS = 3  # more are summed faster as a vector
_ORTHOGONAL = 1e-10  # a cosine that is only rounding


def substituted(expression: Expression, matrix: Tensor, marks: Tensor, slack: Tensor) -> Expression:
    """An entry of x that is within `slack` [d] of one of the `marks` [k, d] is set to it."""
    d = len(matrix)
    diagonal = torch.equal(matrix, matrix.diag().diag())
    rows = [_linear(row, 0.0) for row in matrix]
    whole = apply("*", point(d), vector(matrix.diag())) if diagonal else apply("vector", *rows)
    for mark in marks:
        whole = apply("snap", whole, vector(mark), vector(slack))
        each = zip(rows, mark.tolist(), slack.tolist(), strict=True)
        rows = [apply("snap", row, number(at), number(within)) for row, at, within in each]
    done = {point(d): whole} | {axis(i): row for i, row in enumerate(rows)}
    forms = {} if diagonal or len(marks) else _affine_forms(expression, matrix)
    for node in nodes(expression):
        if not node.operands:
            done.setdefault(node, node)
            continue
        operands = [done[operand] for operand in node.operands]
        done[node] = _folded(node, forms) or apply(node.operation, *operands, table=node.table)
    return done[expression]


def vector(values: Tensor) -> Expression:
    return constant(values, len(values))


def _linear(slopes: Tensor, offset: float) -> Expression:
    used = slopes.nonzero()[:, 0].tolist()
    if len(used) > _FEW_TERMS:
        terms = [apply("sum", apply("*", point(len(slopes)), vector(slopes)))]
    else:
        terms = [apply("*", axis(i), number(float(slopes[i]))) for i in used]
    return reduce(partial(apply, "+"), terms + [number(offset)] * bool(offset or not terms))


def _affine_forms(expression: Expression, matrix: Tensor) -> dict[Expression, Tensor]:
    """For each node that is affine in y, its slopes and then its offset, [length or 1, d + 1]."""
    d, own = len(matrix), torch.nn.functional.pad(matrix, (0, 1))
    forms = {point(d): own} | {axis(i): row[None] for i, row in enumerate(own)}
    for node in nodes(expression):
        if node.constant is not None:
            forms[node] = torch.nn.functional.pad(node.constant.T, (d, 0))
        elif node.operands and all(operand in forms for operand in node.operands):
            form = _combined(node, [forms[operand] for operand in node.operands])
            if form is not None and form.isfinite().all():
                forms[node] = form
    return forms


def _combined(node: Expression, forms: list[Tensor]) -> Tensor | None:
    first, last = forms[0], forms[-1]
    match node.operation:
        case "+":
            return first + last
        case "-":
            return first - last
        case "neg":
            return -first
        case "sum":
            return first.sum(0, keepdim=True)
        case "vector":
            return torch.cat(forms)
        case "*" if node.operands[0].constant is not None:
            return first[:, -1:] * last
        case "*" if node.operands[1].constant is not None:
            return first * last[:, -1:]
        case "/" if node.operands[1].constant is not None:
            return first / last[:, -1:]
    return None


def _folded(node: Expression, forms: dict[Expression, Tensor]) -> Expression | None:
    """An affine number as one sum, and a vector's length as a sum over the axes if it is one."""
    if node in forms and node.length is None and node.axes:
        return _linear(forms[node][0, :-1], float(forms[node][0, -1]))
    if node.operation == "norm" and (turned := _turned(node.operands[0], forms)):
        return apply("norm", turned)
    if node.operation != "sum":
        return None
    inner = node.operands[0]
    squared = inner.operation == "^" and inner.operands[1].number == 2
    squared |= inner.operation == "*" and inner.operands[0] is inner.operands[1]
    if squared and (turned := _turned(inner.operands[0], forms)):
        return apply("sum", apply("^", turned, number(2)))
    return None


def _turned(node: Expression, forms: dict[Expression, Tensor]) -> Expression | None:
    """A vector of the same length whose entries each depend on their own axis alone."""
    if node not in forms or node.length != forms[node].shape[1] - 1:
        return None
    slopes, offsets = forms[node][:, :-1], forms[node][:, -1]
    sizes = slopes.norm(dim=0)
    turn = slopes / sizes
    if not (turn.T @ turn - torch.eye(len(sizes))).abs().max() < _ORTHOGONAL:
        return None
    scaled = apply("*", point(len(sizes)), vector(sizes))
    return apply("+", scaled, vector(offsets @ turn)) if offsets.any() else scaled
