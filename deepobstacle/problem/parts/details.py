"""Gives points of their own to small regions of a flux part in which its data is different."""

from contextlib import suppress
from dataclasses import replace

from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.formula import Formula, apply, nodes, number
from deepobstacle.problem.leads import leads
from deepobstacle.problem.parts.divide import divide
from deepobstacle.problem.parts.layout import Layout
from deepobstacle.problem.parts.part import Part
from deepobstacle.problem.probes import Function, values_of

_RARE = 0.02  # of a part's points: a larger region is met well enough
_MOST_DETAILS = 12  # of one part
_TAIL = 12  # exp(−this) is negligible beside a bell's top


def with_details(layout: Layout, parts: list[Part]) -> tuple[Layout, list[Part]]:
    """The same division, in which each such region is a part before its own."""
    owners, finer = layout.part_at(layout.marks), []
    for index, part in enumerate(parts):
        x = layout.marks.x[owners == index]
        data = part.data.values() if part.value is None and x.shape[1] > 1 else ()
        rare = [region for function in data for region in _rare_regions(function, x)]
        finer += [*(replace(part, detail=region) for region in rare[:_MOST_DETAILS]), part]
    if len(finer) > len(parts):
        with suppress(InputError):  # these are only hints, which need not be fit for parts
            return divide(layout.facets.domain, finer, strict=False), finer
    return layout, parts


def _rare_regions(function: Function, x: Tensor) -> list[Function]:
    """Functions that are positive in them. What moves in time is left out."""
    if not isinstance(function, Formula):
        return []
    bells = [n for n in nodes(function.expression) if n.operation == "exp" and not n.length]
    tails = [Formula(apply("+", bell.operands[0], number(_TAIL))) for bell in bells]
    regions: list[Function] = []
    for lead in (*leads(function), *tails):
        if lead.expression.axes and max(lead.expression.axes) < x.shape[1]:
            values = values_of(lead, x)
            sign = 1 if (values > 0).sum() <= (values < 0).sum() else -1
            if (sign * values > 0).double().mean() < _RARE:
                regions.append(lead if sign > 0 else Formula(apply("-", lead.expression)))
    return regions
