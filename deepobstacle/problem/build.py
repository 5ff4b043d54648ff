"""From a problem's keys, as in a problem file, to a Problem."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from deepobstacle.errors import InputError, quoted, suggest
from deepobstacle.problem import limits
from deepobstacle.problem.domains import Ball, Box, Domain, Implicit, Polygon, Slit
from deepobstacle.problem.formula import Scope
from deepobstacle.problem.probes import Function, constant_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.radial import RadialObstacle

# shape: (required keys, optional keys)
SHAPES = {
    "ball": (("radius",), ("center",)),
    "box": (("lower", "upper"), ()),
    "polygon": (("vertices",), ("holes",)),
    "slit": ((), ()),
    "implicit": (("inside", "lower", "upper"), ()),
}


def build_problem(keys: Mapping[str, Any]) -> tuple[Problem, Function | None]:
    """The problem and, apart from it, its exact solution if one is known."""
    d = keys["d"]
    if not 1 <= d <= limits.DIMENSION:
        raise InputError(f"d must be from 1 to the limit of {limits.DIMENSION}, not {quoted(d)}.")
    scope = Scope(d, keys["define"])
    domain = _domain({k: v for k, v in keys["domain"].items() if v is not None}, d, scope)

    def function(key: str, source: object) -> Function:
        return _checked(key, source) if callable(source) else scope.formula(key, source)

    def optional(key: str, source: object) -> Function | None:
        return None if source is None else function(key, source)

    force, boundary = function("force", keys["force"]), function("boundary", keys["boundary"])
    upper, exact = (
        optional("upper_obstacle", keys["upper_obstacle"]),
        optional("exact", keys["exact"]),
    )
    lower = optional("obstacle", keys["obstacle"]["formula"])
    if lower is None and keys["obstacle"]["r0"] is not None:
        if type(domain) is not Ball:
            raise InputError("obstacle=radial needs domain=ball. Try obstacle=paraboloid.")
        lower = RadialObstacle(domain, keys["obstacle"]["r0"])
        if exact is None and upper is None and constant_of(force) == constant_of(boundary) == 0:
            exact = lower.exact
    if lower is None and upper is None:
        raise InputError("The problem has no obstacle. Give obstacle, upper_obstacle or both.")
    return Problem(domain, lower, upper, force, boundary), exact


def _checked(key: str, function: Callable[..., Any]) -> Function:
    """A user's torch function, held to the shapes that the solver needs."""

    def call(x: Tensor) -> Tensor:
        value = function(x)
        if isinstance(value, int | float):
            return torch.full_like(x[:, 0], value)
        if not isinstance(value, Tensor) or value.shape not in ((), (len(x),), (len(x), 1)):
            got = list(value.shape) if isinstance(value, Tensor) else type(value).__name__
            raise InputError(f"{key} must map a tensor [N, d] to a tensor [N]; it gave {got}.")
        return value.to(x).reshape(-1).expand(len(x))

    return call


def _domain(keys: dict[str, Any], d: int, scope: Scope) -> Domain:
    shape = keys.pop("shape", None)
    if shape not in SHAPES:
        raise InputError(f"domain.shape: unknown shape {quoted(shape)}. {suggest(shape, SHAPES)}")
    required, optional = SHAPES[shape]
    for key in keys:
        if key not in required + optional:
            takes = ", ".join(required + optional) or "no other key"
            raise InputError(f"domain.{key} does not apply to shape {shape}, which takes {takes}.")
    for key in required:
        if key not in keys:
            raise InputError(f"domain.{key} is missing: shape {shape} needs it.")
    if shape in ("polygon", "slit") and d != 2:
        raise InputError(f"d must be 2 for the domain shape {shape}, not {d}.")
    if shape == "slit":
        return Slit()
    if shape == "polygon":
        return _polygon(keys["vertices"], keys.get("holes", []), scope)
    if shape == "ball":
        radius = scope.numbers("domain.radius", keys["radius"])
        if isinstance(radius, list) or radius <= 0:
            raise InputError(f"domain.radius must be a positive number, not {quoted(radius)}.")
        return Ball(_point("domain.center", keys.get("center", 0), d, scope), radius)
    lower, upper = (_point(f"domain.{key}", keys[key], d, scope) for key in ("lower", "upper"))
    if not (lower < upper).all():
        raise InputError(
            "domain.lower must be below domain.upper: the domain is empty along "
            f"x{int((lower >= upper).nonzero()[0]) + 1}."
        )
    if shape == "box":
        return Box(lower, upper)
    key, inside = "domain.inside", keys["inside"]
    return Implicit(
        _checked(key, inside) if callable(inside) else scope.level(key, inside), lower, upper
    )


def _point(key: str, source: object, d: int, scope: Scope) -> Tensor:
    value = scope.numbers(key, source)
    if isinstance(value, list) and len(value) != d:
        raise InputError(f"{key} has {len(value)} entries but d = {d}.")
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
        points.append([_point(f"{key}[{i}]", v, 2, scope).tolist() for i, v in enumerate(ring)])
    return Polygon(points[0], points[1:])
