"""Weights w with ∫ w·v² ≤ ‖∇v‖² on H¹₀, from Hardy's inequality. They are large near flat sides."""

import math

import torch
from torch import Tensor

from deepobstacle.problem.domains.base import Domain
from deepobstacle.problem.domains.mapped import Mapped
from deepobstacle.problem.formula import Expression, Formula, apply, nodes
from deepobstacle.problem.probes import with_gradient


def hardy_weight(domain: Domain, x: Tensor) -> Tensor:
    """Along an axis of length L, w = (π/2L)²·(1 + 1/sin²(πt/L)). Beside a plane, w = 1/4t²."""
    if type(domain) is Mapped:  # its own faces are nearer than those of the box around it
        least = float(torch.linalg.svdvals(domain.linear.matrix)[-1])
        if least**2 * domain.d > 1:
            return least**2 * hardy_weight(domain.inner, domain.linear.stated(x))
    rates = math.pi / (2 * domain.half_widths)
    sines = ((x - domain.lower) * rates).sin().square().clamp_min(1e-30)
    of_box = (1 + 1 / sines) @ rates.square() / 4
    if not (planes := bounding_planes(domain)):
        return of_box
    values, slopes = map(torch.stack, zip(*(with_gradient(p, x) for p in planes), strict=True))
    sizes = slopes[:, 0].norm(dim=1, keepdim=True)
    # Each plane takes the derivative along its normal, and these may overlap.
    overlap = torch.linalg.matrix_norm(slopes[:, 0] / sizes, 2) ** 2
    distances = (values / sizes).clamp_min(1e-15 * domain.length)
    return (of_box + (2 * distances).pow(-2).sum(0) / overlap) / 2


def bounding_planes(domain: Domain) -> list[Formula]:
    """Affine functions that an implicit domain's formula requires to be positive."""
    level = getattr(domain, "level", None)
    pending, planes = [level.expression] if isinstance(level, Formula) else [], []
    while pending:
        node = pending.pop()
        last = node.operands[-1] if node.operation == "-" else node
        if last.operation == "hypot" and node.operands[0] is apply("+", *last.operands):
            pending += last.operands  # an intersection
        elif _is_affine(node) and with_gradient(Formula(node), domain.center[None])[1].any():
            planes.append(Formula(node))
    return planes


def _is_affine(expression: Expression) -> bool:
    def keeps(node: Expression) -> bool:
        varies = [operand.constant is None for operand in node.operands]
        if node.operation in ("*", "/"):
            return varies == [True, False] or (varies == [False, True] and node.operation == "*")
        return node.operation in ("constant", "X", "axis", "vector", "+", "-", "neg", "sum", "mean")

    return all(map(keeps, nodes(expression)))
