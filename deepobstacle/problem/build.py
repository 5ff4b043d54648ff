"""From a problem's keys, as in a problem file, to a Problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from deepobstacle.errors import InputError, quoted, suggest
from deepobstacle.problem import limits
from deepobstacle.problem.domains import Ball, Box, Cylinder, Domain, Implicit, Polygon, Slit
from deepobstacle.problem.formula import Scope, Table
from deepobstacle.problem.operator import Operator
from deepobstacle.problem.parts.build import with_parts
from deepobstacle.problem.parts.entries import has_parts, places_of
from deepobstacle.problem.parts.part import read_parts
from deepobstacle.problem.probes import Function, constant_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.radial import RadialObstacle
from deepobstacle.problem.reading import Reader, checked
from deepobstacle.problem.shapes import OTHER_NAMES, SHAPES, shape_named

_FUNCTIONS = (
    *("obstacle", "upper_obstacle", "force", "boundary", "exact", "domain.inside"),
    *("diffusion", "velocity", "reaction", "initial"),
)


def build_problem(
    keys: Mapping[str, Any], tables: Mapping[str, Table] | None = None
) -> tuple[Problem, Function | None]:
    """The problem and, apart from it, its exact solution if one is known."""
    scope = scope_of(keys, tables or {})
    space, duration = build_domain(keys, scope), duration_of(keys, scope)
    reader = Reader(scope, keys["d"], timed=duration is not None)
    force, operator = reader.function("force", keys["force"]), build_operator(keys, reader)
    upper, exact = (reader.optional(key, keys[key]) for key in ("upper_obstacle", "exact"))
    lower = reader.optional("obstacle", keys["obstacle"]["formula"])
    if has_parts(keys["boundary"]):
        space, boundary, sides = with_parts(space, read_parts(keys, space, reader), upper, duration)
    else:
        boundary, sides = reader.function("boundary", keys["boundary"]), None
    problem = Problem(space, lower, upper, force, boundary, operator, sides)
    if duration is not None:
        initial = reader.at_start("initial", keys.get("initial") or 0)
        problem = replace(problem, domain=Cylinder(space, duration), initial=initial)
    if lower is None and keys["obstacle"]["r0"] is not None:
        problem, known = _with_radial_obstacle(problem, keys["obstacle"]["r0"])
        exact = exact or known
    if not problem.obstacles and not (problem.sides and problem.sides.has_obstacle):
        raise InputError("The problem has no obstacle. Give obstacle, upper_obstacle or both.")
    return problem, exact


def _with_radial_obstacle(problem: Problem, r0: float) -> tuple[Problem, Function | None]:
    """Also its exact solution, if the rest of the problem is the paper's."""
    ball = problem.whole
    if type(ball) is not Ball:
        raise InputError("obstacle=radial needs domain=ball. Try obstacle=paraboloid.")
    radial = RadialObstacle(ball, r0)
    if problem.duration is not None:
        return replace(problem, lower=lambda x: radial(x[:, :-1])), None
    plain = problem.upper is None and not problem.extras
    unloaded = constant_of(problem.force) == constant_of(problem.boundary) == 0
    return replace(problem, lower=radial), radial.exact if plain and unloaded else None


def place_of(keys: Mapping[str, Any], key: str) -> tuple[Any, str]:
    """The mapping that holds a key's formula, and its name there."""
    if key.startswith("boundary") and key in (places := places_of(keys)):
        return places[key]
    group, _, name = ("obstacle.formula" if key == "obstacle" else key).rpartition(".")
    return keys[group] if group else keys, name


def formulas_of(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The problem's functions of the point, unless they are absent or written in Python."""
    places = {key: place_of(keys, key) for key in _FUNCTIONS}
    sources = {key: group.get(name) for key, (group, name) in places.items()}
    if has_parts(sources["boundary"]):
        del sources["boundary"]
        sources |= {key: group[name] for key, (group, name) in places_of(keys).items()}
    return {key: s for key, s in sources.items() if s is not None and not callable(s)}


def scope_of(keys: Mapping[str, Any], tables: Mapping[str, Table]) -> Scope:
    d = keys["d"]
    if not 1 <= d <= limits.DIMENSION:
        raise InputError(f"d must be from 1 to the limit of {limits.DIMENSION}, not {quoted(d)}.")
    sizes = [keys["domain"].get(key) for key in ("radius", "center", "lower", "upper")]
    sources = [*formulas_of(keys).values(), *(size for size in sizes if size is not None)]
    return Scope(d, keys["define"], tables, sources=sources, timed=keys.get("duration") is not None)


def build_operator(keys: Mapping[str, Any], reader: Reader) -> Operator:
    reaction = reader.function("reaction", keys.get("reaction", 0))
    return Operator(
        reader.diffusion(keys.get("diffusion", 1)),
        reader.velocity(keys.get("velocity", 0)),
        None if constant_of(reaction) == 0 else reaction,
        float(reader.timed),
    )


def duration_of(keys: Mapping[str, Any], scope: Scope) -> float | None:
    if keys.get("duration") is None:
        if keys.get("initial") is not None:
            raise InputError("initial needs a duration, as in 'duration: 1'.")
        return None
    duration = scope.numbers("duration", keys["duration"])
    if isinstance(duration, list) or duration <= 0:
        raise InputError(f"duration must be a positive number, not {quoted(duration)}.")
    return duration


def box_of(problem: Mapping[str, Any], scope: Scope) -> tuple[Tensor, Tensor]:
    """The domain's box. It is known before the tables that an implicit domain may call."""
    shape, keys = _shape(problem)
    if shape in ("box", "implicit"):
        return _box(keys, problem["d"], scope)
    domain = build_domain(problem, scope)
    return domain.lower, domain.upper


def _shape(problem: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The domain's shape, and its other keys."""
    keys = {key: value for key, value in problem["domain"].items() if value is not None}
    name, d = keys.pop("shape", ""), problem["d"]
    if (shape := shape_named(name)) is None:
        hint = suggest(name, [*SHAPES, *OTHER_NAMES])
        raise InputError(f"domain.shape: unknown shape {quoted(name)}. {hint}")
    required, optional = SHAPES[shape]
    for key in keys:
        if key not in required + optional:
            takes = ", ".join(required + optional) or "no other key"
            raise InputError(f"domain.{key} does not apply to shape {name}, which takes {takes}.")
    for key in required:
        if key not in keys:
            raise InputError(f"domain.{key} is missing: shape {name} needs it.")
    if shape in ("polygon", "slit") and d != 2:
        raise InputError(f"d must be 2 for the domain shape {shape}, not {d}.")
    return shape, keys


def build_domain(problem: Mapping[str, Any], scope: Scope) -> Domain:
    (shape, keys), d = _shape(problem), problem["d"]
    if shape == "slit":
        return Slit()
    if shape == "polygon":
        return _polygon(keys["vertices"], keys.get("holes", []), scope)
    if shape == "ball":
        radius = scope.numbers("domain.radius", keys["radius"])
        if isinstance(radius, list) or radius <= 0:
            raise InputError(f"domain.radius must be a positive number, not {quoted(radius)}.")
        return Ball(point_of("domain.center", keys.get("center", 0), d, scope), radius)
    lower, upper = _box(keys, d, scope)
    if shape == "box":
        return Box(lower, upper)
    key, inside = "domain.inside", keys["inside"]
    return Implicit(
        checked(key, inside) if callable(inside) else scope.level(key, inside), lower, upper
    )


def _box(keys: Mapping[str, Any], d: int, scope: Scope) -> tuple[Tensor, Tensor]:
    lower, upper = (point_of(f"domain.{key}", keys[key], d, scope) for key in ("lower", "upper"))
    if not (lower < upper).all():
        raise InputError(
            "domain.lower must be below domain.upper: the domain is empty along "
            f"x{int((lower >= upper).nonzero()[0]) + 1}."
        )
    return lower, upper


def point_of(key: str, source: object, d: int, scope: Scope, reason: str = "") -> Tensor:
    value = scope.numbers(key, source)
    if isinstance(value, list) and len(value) != d:
        raise InputError(f"{key} has {len(value)} entries but {reason or f'd = {d}'}.")
    return torch.tensor(value, dtype=torch.float64).expand(d).clone()


def _polygon(vertices: object, holes: object, scope: Scope) -> Polygon:
    if not isinstance(holes, list | tuple):
        raise InputError("domain.holes must be a list of lists of vertices.")
    rings = {"domain.vertices": vertices} | {f"domain.holes[{i}]": h for i, h in enumerate(holes)}
    points: list[list[list[float]]] = []
    for key, ring in rings.items():
        pairs = isinstance(ring, list | tuple) and all(isinstance(v, list | tuple) for v in ring)
        if not isinstance(ring, list | tuple) or not pairs or len(ring) < 3:
            raise InputError(f"{key} must list at least three vertices: [[0, 0], [1, 0], [0, 1]].")
        if sum(map(len, points)) + len(ring) > limits.POLYGON_VERTICES:
            raise InputError(f"{key}: more than the limit of {limits.POLYGON_VERTICES} vertices.")
        points.append([point_of(f"{key}[{i}]", v, 2, scope).tolist() for i, v in enumerate(ring)])
    return Polygon(points[0], points[1:])
