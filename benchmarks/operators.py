"""Random problems with known solutions, for any operator, parts of the boundary, and time.

A solution is written down first, and sympy gives the load and the fluxes that belong to it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.random import Generator

from benchmarks.manufactured import Case, settings_for

# The time, and two steps that are constant wherever a derivative is taken.
TIME, LIFTED, STIFF = sp.symbols("s lifted stiff")
_HAIR = 1e-6


class Facet(NamedTuple):
    level: Any  # zero on it
    normal: list[Any]
    where: str
    middle: float = 0.1  # a coordinate along it, at which it can be split


@dataclass
class Shape:
    """Of size about 1, in the coordinates y. `keys` gives the domain at another size."""

    y: Any
    keys: Callable[[float], dict[str, Any]]
    facets: list[Facet]


def _coordinates(d: int) -> Any:
    return sp.Matrix(sp.symbols(f"y1:{d + 1}", seq=True))


def _plane(y: Any, axis: int, place: float, sign: int) -> Facet:
    normal = [sign * (i == axis) for i in range(len(y))]
    return Facet(sign * (place - y[axis]), normal, f"abs({y[axis]} - {place}) < {_HAIR}")


def _sphere(y: Any, radius: float, sign: int) -> Facet:
    level = sign * (radius**2 - y.dot(y))
    return Facet(level, list(sign * y / radius), f"abs({level}) < {100 * _HAIR}")


def box(rng: Generator) -> Shape:
    half = rng.uniform(0.4, 1, rng.choice([1, 2, 2, 3, 5])).round(2)
    y = _coordinates(len(half))
    return Shape(
        y,
        lambda size: {
            "shape": "box",
            "lower": (-size * half).tolist(),
            "upper": (size * half).tolist(),
        },
        [_plane(y, i, sign * h, sign) for i, h in enumerate(half) for sign in (-1, 1)],
    )


def ball(rng: Generator) -> Shape:
    y = _coordinates(rng.choice([2, 3, 4, 6]))
    return Shape(y, lambda size: {"shape": "ball", "radius": size}, [_sphere(y, 1.0, 1)])


def annulus(rng: Generator) -> Shape:
    y, inner = _coordinates(rng.choice([2, 2, 3])), round(rng.uniform(0.2, 0.5), 2)

    def keys(size: float) -> dict[str, Any]:
        inside = f"{inner * size} < r < {size}"
        return {"shape": "implicit", "inside": inside, "lower": -size, "upper": size}

    return Shape(y, keys, [_sphere(y, inner, -1), _sphere(y, 1.0, 1)])


def elbow(rng: Generator) -> Shape:
    y, (a, b) = _coordinates(2), rng.uniform(-0.2, 0.5, 2).round(2)
    vertices = np.array([[-1, -1], [1, -1], [1, b], [a, b], [a, 1], [-1, 1]])
    planes = [(0, -1, -1), (1, -1, -1), (0, 1, 1), (1, 1, 1), (0, a, 1), (1, b, 1)]
    middles = [0.1, 0.1, -0.5, -0.5, 0.7, 0.7]
    facets = [_plane(y, *p)._replace(middle=m) for p, m in zip(planes, middles, strict=True)]
    return Shape(
        y, lambda size: {"shape": "polygon", "vertices": (size * vertices).tolist()}, facets
    )


SHAPES = (box, ball, elbow, box, annulus)
BOUNDARIES = ("values", "sides", "split", "fluxes", "floating", "sides", "thin")
"""Their number is coprime to that of the shapes, and every third problem is one in time."""


def _number(rng: Generator, low: float, high: float) -> float:
    return round(float(rng.uniform(low, high)), 3)


def _line(rng: Generator, y: Any) -> Any:
    """The signed distance from a plane through the bulk of the domain."""
    normal = rng.normal(size=len(y))
    return y.dot((normal / np.linalg.norm(normal)).round(3)) + _number(rng, -0.2, 0.2)


def _wave(rng: Generator, y: Any, timed: bool) -> Any:
    drift = _number(rng, -3, 3) * TIME * int(timed)
    return sp.sin(_number(rng, 1, 3) * _line(rng, y) + drift + _number(rng, 0, 3))


def _diffusion(rng: Generator, y: Any, timed: bool) -> Any:
    """Unless it jumps."""
    d, kind = len(y), rng.integers(5)
    if kind < 2:
        return sp.eye(d) * (1 + int(kind) * _number(rng, 0.3, 0.9) * _wave(rng, y, timed))
    if kind == 2:
        return sp.diag(*(_number(rng, 0.3, 3) * (1 + _wave(rng, y, timed) / 2) for _ in range(d)))
    lean = sp.Matrix(rng.normal(size=d).round(2))
    return sp.eye(d) + lean * lean.T * (1 if kind == 3 else 1 + _wave(rng, y, timed) / 2)


def _text(value: Any, factor: float = 1.0) -> str:
    return f"{factor!r}*({value})"


def _written(matrix: Any, factor: float) -> Any:
    """In the shortest of the three forms."""
    rows = [[_text(entry, factor) for entry in row] for row in matrix.tolist()]
    diagonal = [row[i] for i, row in enumerate(rows)]
    return rows if not matrix.is_diagonal() else diagonal if len(set(diagonal)) > 1 else diagonal[0]


def _parts(
    rng: Generator,
    shape: Shape,
    boundary: str,
    value: Callable[[Any], str],
    flux_part: Callable[[Facet, bool], dict[str, Any]],
) -> list[dict[str, Any]]:
    """The first facet has values, on all or some of it, and the second a flux."""
    parts, count = [], len(shape.facets)
    for rank, index in enumerate(rng.permutation(count)):
        facet, mixed = shape.facets[index], boundary in ("sides", "split", "thin")
        given = {"value": value(_number(rng, -1, 1) * facet.level)}
        split = mixed and not rank and len(shape.y) > 1 and (boundary == "split" or count == 1)
        if split:
            along = shape.y[0 if facet.normal[0] == 0 else 1]
            parts.append({"where": f"{facet.where} and {along} > {facet.middle}"} | given)
        elif boundary == "values" or (mixed and rank != 1 and (not rank or rng.uniform() < 0.3)):
            parts.append({"where": facet.where} | given)
            continue
        parts.append({"where": facet.where} | flux_part(facet, boundary == "thin" and rank < 2))
    return parts


def manufacture_general(seed: int) -> Case:
    rng = np.random.default_rng([seed, 1])
    design, boundary = SHAPES[seed % len(SHAPES)], BOUNDARIES[seed % len(BOUNDARIES)]
    shape, timed = design(rng), seed % 3 == 2
    y, d = shape.y, len(shape.y)
    length, size, pace = (float(f"{10 ** rng.uniform(-2, 2):.2g}") for _ in range(3))
    # u leaves the obstacle where h turns positive.
    offset = y - sp.Matrix([_number(rng, -0.3, 0.3) + 0.2 * TIME * int(timed) for _ in range(d)])
    h = offset.dot(offset) - _number(rng, 0.5, 0.9) * min(d, 3) / 3
    gap, wall = _number(rng, 0.2, 1) * LIFTED * h**2, _line(rng, y)
    a, u = _diffusion(rng, y, timed), gap + _wave(rng, y, timed)
    if rng.uniform() < 0.2:  # two materials, with a flux that is continuous
        contrast = 1 + (rng.choice([0.05, 10]) - 1) * STIFF
        a, u = sp.eye(d) * contrast, wall * u / contrast
    free = boundary == "floating"
    b = sp.zeros(d, 1)
    if not free and rng.uniform() < 0.6:
        b = sp.Matrix(
            [_number(rng, -2, 2) * (1 + _wave(rng, y, timed) * int(i < 2)) for i in range(d)]
        )
    # The symmetric part's own reaction is negative only where something makes up for it.
    own = [0, 1, 20 * (1 + _wave(rng, y, timed))] if boundary != "fluxes" else [0.3, 5]
    own += [-0.02] * (boundary == "values") + [-1] * timed
    c = 0 if free else own[rng.integers(len(own))] + b.jacobian(y).trace() / 2
    gradient = sp.Matrix([u]).jacobian(y).T
    flux, pressure = a * gradient, 10 if free else rng.choice([0, 1, 10])
    load = sp.diff(u, TIME) - flux.jacobian(y).trace() + b.dot(gradient) + c * u

    def flux_part(facet: Facet, thin: bool) -> dict[str, Any]:
        normal = sp.Matrix(facet.normal)
        transfer = 0 if free else rng.choice([0, 0, 1, 100]) - b.dot(normal) / 2
        given, line = f"{normal.dot(flux) + transfer * u}", _line(rng, y)
        part = {"transfer": _text(transfer, pace / length)}
        if thin:
            given += f" - 3*max(-({line}), 0)"
            part["obstacle"] = _text(f"{u} - max({line}, 0)^2", size)
        return part | {"flux": _text(given, size * pace / length)}

    parts = _parts(rng, shape, boundary, lambda bubble: _text(u + bubble, size), flux_part)
    bubble = sp.prod([facet.level for facet in shape.facets[:6]]) * _number(rng, -1, 1)
    define = {f"y{i}": f"x{i}/{length}" for i in range(1, d + 1)}
    define |= {"s": f"t*{pace / length**2!r}" if timed else "0"}
    define |= {"lifted": f"{h} > 0", "stiff": f"{wall} > 0"}
    problem = {
        "d": d,
        "domain": shape.keys(length),
        "define": define,
        "diffusion": _written(a, pace),
        "velocity": [_text(entry, pace / length) for entry in b],
        "reaction": _text(c, pace / length**2),
        "force": _text(load - pressure * (1 - LIFTED), size * pace / length**2),
        "obstacle": _text(u - gap, size),
        "boundary": _text(u + bubble, size) if boundary == "values" and d < 3 else parts,
        "exact": _text(u, size),
    }
    if timed:
        start = {TIME: 0, LIFTED: sp.Symbol("lifted0")}
        define["lifted0"] = f"{h.subs(TIME, 0)} > 0"
        duration = rng.choice([0.02, 0.3, 1.5]) * length**2 / pace
        problem |= {"duration": float(duration), "initial": _text(u.subs(start), size)}
    name = f"{boundary} on {design.__name__}, d={d}" + ", in time" * timed
    return Case(seed, name, problem, settings_for(rng, seed), float(rng.choice([0, 0.3, 1, 1])))
