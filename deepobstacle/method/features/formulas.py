"""Inputs read off the data's own formulas, for d > 3 and for general problems. The flux may use
their gradients.

They are the sums over the axes on which the data depends, and the switches q of its jumps and
kinks. A switch also brings max(q, 0)², the term by which a solution answers a jump of the load.
A maximum over the axes enters rounded off, so that the flux can turn on its ridges.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.method.features.sums import (
    as_function_of,
    largest_sums,
    without_norms,
)
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.problem.coefficient import times
from deepobstacle.problem.domains import Cylinder, Domain
from deepobstacle.problem.formula import (
    Expression,
    Formula,
    apply,
    enclose,
    nodes,
    number,
    rewritten,
    switches,
)
from deepobstacle.problem.formula.graph import is_reduction
from deepobstacle.problem.probes import values_of, with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_MOST_INPUTS = 8  # each costs two sweeps through the network
_MOST_SUMS = 8  # in one input
_MOST_CANDIDATES = 64
_MOST_NODES = 200  # in one input's formula
_NEW = 1e-3  # share of an input's spread that those before it must leave unexplained
_SHARPNESS = (8, 40, 200)  # of the rounded maxima, for each unit of their entries' range


class FormulaFeature(Feature):
    def __init__(self, expressions: list[Expression], domain: Domain, x: Tensor):
        super().__init__()
        self.inputs, self._d = len(expressions), _time(domain) or domain.d
        self._parts: list[tuple[Formula, list[Formula]]] = []
        formulas: dict[Expression, Formula] = {}
        for expression in expressions:
            sums = largest_sums(expression, _time(domain))
            outer = as_function_of(expression, sums)
            assert outer is not None
            self._parts.append((Formula(outer), [formulas.setdefault(s, Formula(s)) for s in sums]))
        values, gradients, _ = self._derivatives(x)
        slopes = gradients[:, : self._d].square().sum(1).mean(1).sqrt() * domain.friedrichs
        self.sizes: Tensor  # stored with the weights: each input's mean, spread, and slope times C
        self.register_buffer(
            "sizes", torch.stack([values.mean(1), values.std(1), slopes])[..., None]
        )

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        medium = site.medium
        values, gradients, bends = self._derivatives(site.x, medium.shape if medium else None)
        gradients, (mean, spread, slope) = gradients * site.length, self.sizes.to(values)
        fields, divergences = gradients, bends * site.length**2
        if medium is not None and medium.shape is not None and medium.spread is not None:
            fields, in_space = torch.zeros_like(gradients), gradients[:, : self._d].mT
            fields[:, : self._d] = times(medium.shape, in_space).mT
            divergences = divergences + (in_space * medium.spread).sum(2) * site.length
        divergences = divergences + (fields * site.decay).sum(1)
        inputs = Inputs(
            (values - mean) / spread,
            gradients / spread[..., None],
            fields / slope[..., None],
            divergences / slope,
        )
        return inputs, Shapes.none(site.x)

    def _derivatives(self, x: Tensor, shape: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """Values [K, N], gradients [K, d, N] and Laplacians [K, N], by the chain rule. With the
        `shape` of a medium, the Hessian's entries are weighted by it."""
        d, in_space = self._d, torch.ones_like(x)
        in_space[:, d:] = 0
        distinct = dict.fromkeys(one for _, sums in self._parts for one in sums)
        known = {one: _second(one, x, [in_space]) for one in distinct}
        rows = []
        for outer, sums in self._parts:
            s, slopes, bends = (torch.stack(p, 1) for p in zip(*map(known.get, sums), strict=True))
            axes = torch.eye(len(sums), dtype=x.dtype, device=x.device)[:, None].expand(
                -1, *s.shape
            )
            value, first, second = _second(outer, s, list(axes))
            bends, rises = bends[..., :d], slopes[..., :d]
            weighted = rises
            if shape is not None:
                bends = (
                    bends * (shape if shape.dim() == 2 else shape.diagonal(0, 1, 2))[:, None, None]
                )
                weighted = rises * shape[:, None] if shape.dim() == 2 else rises @ shape
            laplacian = (first * bends.sum((2, 3))).sum(1) + (second @ rises * weighted).sum((1, 2))
            rows.append((value, (first[..., None] * slopes).sum(1).T, laplacian))
        values, gradients, laplacians = map(torch.stack, zip(*rows, strict=True))
        return values, gradients, laplacians


def _time(domain: Domain) -> int | None:
    """The column of the points that holds it."""
    return domain.space.d if isinstance(domain, Cylinder) else None


def _second(function: Formula, x: Tensor, directions: list[Tensor]) -> tuple[Tensor, ...]:
    """Values [N], gradients [N, d], and the Hessian times each direction [N, directions, d]."""
    again = x.requires_grad
    with torch.enable_grad():
        x = x if again else x.detach().requires_grad_()
        value = function(x)
        (gradient,) = torch.autograd.grad(value.sum(), x, create_graph=True)
        products = [
            torch.autograd.grad(gradient, x, direction, True, again, materialize_grads=True)[0]
            if gradient.requires_grad
            else torch.zeros_like(x)
            for direction in directions
        ]
    results = value, gradient, torch.stack(products, 1)
    return results if again else tuple(result.detach() for result in results)


def formula_feature(problem: Problem, only_ridges: bool) -> FormulaFeature | None:
    """None if the formulas tell nothing that a network lacks."""
    domain = problem.domain
    x = domain.interior_points(1024, Stream(0, "formula feature"))
    # The trained ellipsoid stands for the distance from the centre.
    known = [
        torch.ones_like(x[:, 0]),
        (x - domain.center)[:, : problem.space.d].square().sum(1) / domain.length**2,
    ]
    chosen: list[Expression] = []
    for tried, expression in enumerate(_candidates(problem, x, only_ridges)):
        if len(chosen) == _MOST_INPUTS or tried == _MOST_CANDIDATES:
            break
        values, slopes = with_gradient(Formula(expression), x)
        in_space = slopes[:, : problem.space.d].any()
        if not (values.isfinite().all() and slopes.isfinite().all() and in_space):
            continue
        if values.std() > 1e-9 * values.abs().max():
            values, basis = (values - values.mean()) / values.std(), torch.stack(known, 1)
            basis = torch.linalg.qr(basis).Q
            if (values - basis @ (basis.T @ values)).std() > _NEW:
                chosen.append(expression)
                known.append(values)
    return FormulaFeature(chosen, domain, x) if chosen else None


def _candidates(problem: Problem, x: Tensor, only_ridges: bool) -> Iterator[Expression]:
    """The most telling first. Each has a gradient in H(div)."""
    domain = problem.domain
    data = [problem.force, *problem.obstacles.values(), problem.boundary]
    data += [problem.initial] if problem.initial and problem.space.d > LOW_DIMENSION else []
    roots = [without_norms(f.expression) for f in data if isinstance(f, Formula)]
    for node in (node for root in roots for node in nodes(root)):
        if node.operation in ("min", "max") and is_reduction(node.operation, node.operands):
            yield from (e for e in _rounded(node, domain) if _is_usable(e, domain))
    if only_ridges:
        return
    found = [switch for root in roots for switch in switches(Formula(root)) or []]
    for switch in found[:_MOST_CANDIDATES]:
        q = switch.function.expression
        # Kinks along single axes or pairs come by the dozen, from abs(X) and max(X).
        telling = switch.kind == "jump" or (
            switch.kind == "kink" and (len(q.axes) > 2 or len(found) < 4)
        )
        if telling and _is_usable(q, domain) and 0 < (values_of(Formula(q), x) > 0).sum() < len(x):
            yield q
            yield apply("^", apply("max", q, number(0)), number(2))
    for one in [one for root in roots for one in largest_sums(root, _time(domain))][
        :_MOST_CANDIDATES
    ]:
        smooth = _without_abs(one, domain)
        if len(one.axes - {_time(domain)}) > 1 and _is_usable(smooth, domain):
            yield smooth


def _is_usable(expression: Expression, domain: Domain) -> bool:
    """Whether it is a function of a few sums, and certainly smooth throughout the domain's box."""
    sums = largest_sums(expression, _time(domain))
    if len(nodes(expression)) > _MOST_NODES or not 0 < len(sums) <= _MOST_SUMS:
        return False
    found = switches(Formula(expression))
    if found is None or not found.complete or as_function_of(expression, sums) is None:
        return False
    ranges = (_range(switch.function.expression, domain) for switch in found)
    return all(low > 0 or high < 0 for low, high in ranges)


def _range(expression: Expression, domain: Domain) -> tuple[float, float]:
    enclosure = enclose(Formula(expression), domain.lower[None], domain.upper[None])
    if enclosure is None or not enclosure.defined.all():
        return -torch.inf, torch.inf
    return float(enclosure.low), float(enclosure.high)


def _span(expression: Expression, domain: Domain) -> tuple[float, float]:
    """The least and the largest value of any entry."""
    low, high = (_range(apply(extreme, expression), domain) for extreme in ("min", "max"))
    return low[0], high[1]


def _without_abs(expression: Expression, domain: Domain) -> Expression:
    def rule(node: Expression) -> Expression | None:
        if node.operation != "abs":
            return None
        corner = number((_span(node, domain)[1] / _SHARPNESS[1]) ** 2)
        return apply("sqrt", apply("+", apply("^", node.operands[0], number(2)), corner))

    return rewritten(expression, rule)


def _rounded(extreme: Expression, domain: Domain) -> Iterator[Expression]:
    """log Σ exp(βv)/β for the maximum of a vector v, and the like for its minimum."""
    vector = _without_abs(extreme.operands[0], domain)
    low, high = _span(vector, domain)
    if not 0 < high - low < torch.inf:
        return
    for sharpness in _SHARPNESS:
        beta = sharpness / (high - low) * (1 if extreme.operation == "max" else -1)
        powers = apply("*", number(beta), apply("-", vector, number((low + high) / 2)))
        yield apply("log", apply("sum", apply("exp", powers)))
