"""Refuses a table that has no data where a formula needs it."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.domains import Cylinder, Domain
from deepobstacle.problem.parts.layout import Layout
from deepobstacle.problem.probes import Function, values_of
from deepobstacle.problem.streams import Stream
from deepobstacle.problem.tables.grid import Data, show

_POINTS = 8192


@dataclass(eq=False)
class Spy:
    """Stands for a table, and notes its arguments. It adds `shift` where data is lacking: a formula
    whose value then changes needs that data, unlike one that avoids the place with `where`."""

    arity: int
    data: Data | None = None  # none, for a table that is not read
    shift: float = 0.0
    holes: np.ndarray | None = None  # points that count as lacking, though they are covered
    calls: list[np.ndarray] = field(default_factory=list)
    low, high, roughness, nodes = -np.inf, np.inf, "smooth", (2,)

    def lacks(self, x: np.ndarray) -> np.ndarray:
        assert self.data is not None
        lacking = ~self.data.covers(np.nan_to_num(x)) & ~np.isnan(x).any(1)
        if self.holes is not None:
            lacking |= np.isin(_as_records(x), _as_records(self.holes))
        return lacking

    def __call__(self, x: Tensor) -> Tensor:
        if self.data is None:
            return x.sum(1) * torch.nan
        arguments = x.detach().numpy()
        self.calls.append(arguments)
        value = self.data.table(x)
        return value + self.shift * torch.from_numpy(self.lacks(arguments)) if self.shift else value


def _as_records(x: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(x + 0.0).view(f"V{x.itemsize * x.shape[1]}")[:, 0]


class Region:
    """Where a key's formula must have a value, with points that find its far ends."""

    def __init__(self, key: str, domain: Domain, part: tuple[Layout, int] | None = None):
        """`part` is the one on which a key of the boundary applies, if it is not all of it."""
        self._key, self._domain, self._part = key, domain, part
        stream, d = Stream(0, "tables"), domain.d
        steps = torch.cat([torch.eye(d), -torch.eye(d), stream.normal(64, d).sign()])
        special = domain.center + domain.half_widths * torch.cat([steps, torch.zeros(1, d)])
        if key == "domain.inside":
            self.name, x = "the domain's box", stream.uniform(_POINTS, d)
            x = domain.center + domain.half_widths * (2 * x - 1)
        elif part is not None:
            layout, index = part
            self.name, x = "its part", layout.cloud(index, layout.facets.all).x
            x = domain.at_random_times(x, stream) if isinstance(domain, Cylinder) else x
        elif key == "boundary":
            self.name, x = "the boundary", domain.boundary_points(_POINTS, stream)
        else:
            self.name, x = "the domain", domain.interior_points(_POINTS, stream)
            x = torch.cat([x, domain.boundary_points(_POINTS // 2, stream)])
        self.points = torch.cat([special[self.contains(special)], x])

    def contains(self, x: Tensor) -> Tensor:
        domain = self._domain
        if self._key == "domain.inside":
            return ((x - domain.center).abs() <= domain.half_widths + domain.tolerance).all(1)
        inside = torch.cat([domain.contains(rows) for rows in x.split(_POINTS)])
        if self._key == "boundary" and inside.any():
            depth = values_of(domain.distance, x[inside])
            inside[inside.clone()] = depth.abs() <= domain.tolerance
        if self._part is not None and inside.any():
            layout, index = self._part
            inside[inside.clone()] = layout.part_at(layout.located(x[inside])) == index
        return inside


def check_cover(formula: Function, spy: Spy, region: Region, refuse_holes: bool) -> None:
    data, x = spy.data, region.points
    assert data is not None
    spy.calls.clear()
    with torch.no_grad():
        formula(x)
    calls = list(spy.calls)
    is_short = any(spy.lacks(arguments).any() for arguments in calls)
    if is_short and (point := _needed(formula, spy, x)) is not None:
        asked = next((a[0] for a in spy.calls if spy.lacks(a)[0]), point)
        there = "" if np.array_equal(asked, point) else f", where it is asked for {show(asked)}"
        raise InputError(
            f"the table does not cover {region.name} at {show(point)}{there}: {data.extent}."
        )
    for arguments in calls if refuse_holes and len(data.holes) else []:
        if np.array_equal(arguments, x.numpy()):  # the holes are places of the domain
            holes = torch.from_numpy(data.holes)
            spy.holes = data.holes[region.contains(holes).numpy()]
            point = _needed(formula, spy, torch.from_numpy(spy.holes))
            needed, spy.holes = (data.holes == point).all(1), None
        else:
            low, high = np.nanmin(arguments, 0), np.nanmax(arguments, 0)
            needed = ((low <= data.holes) & (data.holes <= high)).all(1)
        if needed.any():
            hole = int(needed.argmax())
            raise InputError(
                f"a hole in {region.name}: no value at {show(data.holes[hole])} "
                f"({data.hole(hole)}). Give the value, or interpolate it with 'holes: fill'."
            )


def _needed(formula: Function, spy: Spy, x: Tensor) -> np.ndarray | None:
    """A point at which lacking data matters. The spy is left with the calls for that point."""
    assert spy.data is not None
    size = 1e6 * (1 + abs(spy.data.table.low) + abs(spy.data.table.high))
    for rows in x.split(8 * _POINTS) if len(x) else []:
        results = []
        with torch.no_grad():
            for spy.shift in (size, -size, 0.0):
                results.append(formula(rows).nan_to_num())
            if (changed := (results[0] != results[2]) | (results[1] != results[2])).any():
                spy.calls.clear()
                formula(rows[changed][:1])
                return rows[changed][0].numpy()
    return None
