"""Refuses parts whose data leave the problem without a solution."""

from collections.abc import Callable

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.domains import Cylinder, Domain
from deepobstacle.problem.parts.cover import Cover
from deepobstacle.problem.parts.layout import Layout
from deepobstacle.problem.parts.part import Part
from deepobstacle.problem.probes import Function, find_jumps, values_of, with_gradient
from deepobstacle.problem.streams import Stream

_SLACK = 1e-6  # of the data's size: rounding, not a conflict
_TIMES = 16  # at which each meeting of two parts is looked at, if they are few


def check_parts(
    layout: Layout, parts: list[Part], upper: Function | None, duration: float | None
) -> None:
    space, stream = layout.facets.domain, Stream(0, "check parts")
    domain = space if duration is None else Cylinder(space, duration)

    def timed(x: Tensor) -> Tensor:
        return domain.at_random_times(x, stream) if isinstance(domain, Cylinder) else x

    def often(x: Tensor) -> Tensor:
        return torch.cat([x] * (_TIMES if duration is not None and len(x) < 1024 else 1))

    owners, sizes = layout.part_at(layout.marks), [0.0]
    points = [timed(often(layout.marks.x[owners == index])) for index in range(len(parts))]
    inner = timed(space.interior_points(1024, stream))
    for part, x in zip(parts, points, strict=True):
        for key, function in part.data.items():
            values = values_of(function, x)
            _refuse(domain, x, ~values.isfinite(), f"{key} is not finite on its part", _GUARD)
            if function in (part.value, part.obstacle):
                # Data that is zero but for rounding gives no size on its part.
                around = values_of(function, inner).abs().nan_to_num(0.0, 0.0).median()
                sizes += [float(values.abs().max()), _SLACK * float(around)]
    slack = _SLACK * max(sizes)
    before, after = layout.meetings
    first, second = often(layout.part_at(before)), often(layout.part_at(after))
    here = timed(often(before.x))
    there = torch.cat([often(after.x), here[:, space.d :]], 1)
    for i, j in torch.stack([first, second], 1).unique(dim=0).tolist():
        rows = (first == i) & (second == j)
        if i != j:
            _check_meeting(domain, parts[i], parts[j], here[rows], there[rows], slack)
    for part, x in zip(parts, points, strict=True):
        _check_obstacle(domain, part, x, inner, upper, slack)


_GUARD = "Guard it with where(...)."


def _refuse(domain: Domain, x: Tensor, rows: Tensor, fault: str, remedy: str) -> None:
    if rows.any():
        raise InputError(f"{fault}, for example at {domain.show(x[rows][0])}. {remedy}")


def _check_meeting(
    domain: Domain, part: Part, other: Part, here: Tensor, there: Tensor, slack: float
) -> None:
    own = part.value or part.obstacle
    if own is None or other.value is None:
        return
    excess = (values_of(own, here) - values_of(other.value, there)).nan_to_num(0.0)
    worst, place = float(excess.max()), domain.show(here[excess.argmax()])
    if worst > slack and part.value is not None:
        raise InputError(
            f"{part.key} and {other.key} differ by {worst:.3g} where they meet, at {place}. With a "
            "jump along the boundary no solution has finite energy. Replace it by a steep ramp, "
            "with clip(...), or put a short part with a flux between them."
        )
    if worst > slack:
        raise InputError(
            f"{part.key}.obstacle is above the value of {other.key} by {worst:.3g} where they "
            f"meet, at {place}, so no function of finite energy meets both. Lower it there."
        )


def _check_obstacle(
    domain: Domain, part: Part, x: Tensor, inner: Tensor, upper: Function | None, slack: float
) -> None:
    """The solution is built on its formula inside the domain too."""
    if (obstacle := part.obstacle) is None:
        return
    key, (values, slopes) = f"{part.key}.obstacle", with_gradient(obstacle, inner)
    fault = f"{key} or its gradient is not finite inside the domain, where it is needed too"
    _refuse(domain, inner, ~(values + slopes.sum(1)).isfinite(), fault, _GUARD)
    jumps = _jumps(obstacle, domain, inner, x)
    remedy = "Give each height a part of its own, or a steep ramp between them with clip(...)."
    _refuse(domain, jumps, jumps[:, 0].isfinite(), f"{key} jumps", remedy)
    if upper is not None:
        above = values_of(obstacle, x) - values_of(upper, x) > slack
        _refuse(
            domain, x, above, f"{key} is above upper_obstacle", "No function fits between them."
        )


def _jumps(
    function: Callable[[Tensor], Tensor], domain: Domain, inner: Tensor, x: Tensor
) -> Tensor:
    """Inside the domain, between its points and on the way to the points x."""
    ends = x[Stream(0, "jumps").indices(len(inner), len(x))].lerp(inner, 1e-3)
    before, after = find_jumps(
        function, torch.cat([inner, ends]), torch.cat([ends, ends.roll(1, 0)])
    )
    if not len(before):
        return before
    size = values_of(function, inner).abs().nan_to_num(0.0, 0.0).max()
    real = (values_of(function, before) - values_of(function, after)).abs() > _SLACK * size
    return before[real & domain.inside(before) & (domain.distance(before) > domain.tolerance)]


def require_continuous(cover: Cover) -> None:
    """On a split facet, δ is built on the margins of the conditions."""
    if not cover.shared:
        return
    domain, layout = cover.layout.facets.domain, cover.layout
    inner = domain.interior_points(512, Stream(0, "continuous"))
    jumps = _jumps(cover, domain, inner, layout.marks.x)
    _refuse(
        domain,
        jumps,
        jumps[:, 0].isfinite(),
        "boundary: a where that divides a face compares something that jumps or is undefined",
        "Compare continuous functions of the point, as in 'y > 0 and x > y'.",
    )
