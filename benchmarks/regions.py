"""Random domains for the manufactured problems, with functions that belong to their shapes.

Formulas are in the coordinates Y = (X − origin)/length, in which every domain has a size near 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

FIRST, SECOND = "dot(unit(1), Y)", "dot(unit(2), Y)"
DIMENSIONS = (1, 2, 2, 3, 3, 4, 6, 8, 12)


class Piece(NamedTuple):
    """A formula and its Laplacian."""

    value: str
    laplacian: str = "0"

    def times(self, factor: float) -> "Piece":
        return Piece(*(f"{text(factor)}*({part})" for part in self))


@dataclass(frozen=True)
class Region:
    keys: dict[str, Any]  # as in a problem file, but in Y
    middle: np.ndarray  # roughly the mean of its points
    spread: np.ndarray  # and their standard deviation along each axis
    bubble: str  # of size about 1, and zero on the whole boundary
    bubble_laplacian: str | None = None
    harmonic: str | None = None  # singular at a corner or in a hole

    @property
    def d(self) -> int:
        return len(self.middle)

    def placed(self, origin: np.ndarray, length: float) -> dict[str, Any]:
        """The domain's keys in X."""
        keys = dict(self.keys)
        for key in keys.keys() & {"center", "lower", "upper", "vertices", "holes"}:
            keys[key] = (origin + length * keys[key]).tolist()
        return keys | ({"radius": length} if "radius" in keys else {})


def text(value: Any) -> str:
    """A number or a vector, to the last digit."""
    return f"({np.asarray(value, dtype=float).tolist()})"


def direction(rng: Generator, d: int) -> np.ndarray:
    vector = rng.normal(size=d)
    return vector / np.linalg.norm(vector)


def ball(rng: Generator) -> Region:
    d = rng.choice(DIMENSIONS)
    c = d / (d + 4)  # the Laplacian then vanishes on the sphere, as the first eigenfunction's does
    return Region(
        {"shape": "ball", "radius": 1, "center": np.zeros(d)},
        np.zeros(d),
        np.full(d, (d + 2) ** -0.5),
        f"(1 - sum(Y^2))*(1 - {c}*sum(Y^2))",
        f"{2 * d * (1 + c)}*(sum(Y^2) - 1)",
    )


def box(rng: Generator) -> Region:
    half = rng.choice([1.5, 8]) ** -rng.uniform(size=rng.choice(DIMENSIONS))
    waves = math.pi / 2 / half
    mode = f"prod(cos({text(waves)}*Y))"
    keys = {"shape": "box", "lower": -half, "upper": half}
    return Region(keys, 0 * half, half / 3**0.5, mode, f"-{waves @ waves}*{mode}")


def _ring(angles: np.ndarray, radii: Any) -> np.ndarray:
    return (radii * np.stack([np.cos(angles), np.sin(angles)])).T


def _polygon(outline: np.ndarray, *holes: np.ndarray, harmonic: str | None = None) -> Region:
    factors = []
    for ring in (outline, *holes):
        for start, step in zip(ring, np.roll(ring, -1, 0) - ring, strict=True):
            normal = np.array([step[1], -step[0]]) / np.linalg.norm(step)
            factors.append(f"tanh(4*dot({text(normal)}, Y - {text(start)}))")
    keys = {"shape": "polygon", "vertices": outline} | ({"holes": np.stack(holes)} if holes else {})
    return Region(keys, outline.mean(0), 0.7 * outline.std(0), "*".join(factors), None, harmonic)


def star(rng: Generator) -> Region:
    n = 2 * rng.integers(3, 6)
    angles = 2 * math.pi / n * (np.arange(n) + rng.uniform(-0.2, 0.2, n) + rng.uniform())
    return _polygon(_ring(angles, np.resize([1, 0.45], n) * rng.uniform(0.8, 1.1, n)))


def notch(rng: Generator) -> Region:
    """A fan with one re-entrant corner, at the origin."""
    opening, turn = math.pi * rng.uniform(1.2, 1.9), rng.uniform(0, 2 * math.pi)
    rim = _ring(turn + opening * np.linspace(-0.5, 0.5, 5), rng.uniform(0.8, 1.2, 5))
    along, across = (f"dot({text(v)}, Y)" for v in _ring(turn + np.array([0, math.pi / 2]), 1))
    power = math.pi / opening
    singular = f"norm(Y)^{power}*cos({power}*atan2({across}, {along}))"
    return _polygon(np.vstack([[0, 0], rim]), harmonic=singular)


def frame(rng: Generator) -> Region:
    """A rectangle with one or two holes, both triangles or both squares."""
    outline = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [1, rng.uniform(0.5, 1)]
    angles = np.linspace(0, 2 * math.pi, rng.integers(3, 5), endpoint=False)
    centers = np.array([[-0.45, 0.1], [0.45, -0.1]])[: rng.integers(1, 3)]
    holes = [c + _ring(angles + rng.uniform(0, 2), rng.uniform(0.1, 0.3)) for c in centers]
    return _polygon(outline, *holes, harmonic=f"log(norm(Y - {text(centers[0])}))")


def slit(rng: Generator) -> Region:
    root = f"sqrt(norm(Y))*cos(atan2({FIRST}, -{SECOND})/2)"
    bubble = f"(1 - sum(Y^2))*{root}"
    return Region({"shape": "slit"}, np.zeros(2), np.full(2, 0.5), bubble, f"-6*{root}", root)


def _implicit(inside: str, lower: np.ndarray, upper: np.ndarray) -> dict[str, Any]:
    return {"shape": "implicit", "inside": inside, "lower": lower, "upper": upper}


def ellipsoid(rng: Generator) -> Region:
    d = rng.choice(DIMENSIONS)
    axes = rng.choice([1.1, 3]) ** -rng.uniform(size=d)
    level, half = f"1 - sum((Y/{text(axes)})^2)", axes * rng.uniform(1, 1.3, d)
    keys = _implicit(level, -half, half)
    return Region(keys, 0 * axes, axes / (d + 2) ** 0.5, level, text(-2 * (axes**-2).sum()))


def cut_ball(rng: Generator) -> Region:
    """The box takes off one side of a ball: from a small cap to more than half."""
    d = rng.choice(DIMENSIONS)
    cut, first = rng.uniform(-0.9, 0.2), np.eye(d)[0]
    inside = str(rng.choice(["1 - sum(Y^2)", "norm(Y) < 1"]))
    return Region(
        _implicit(inside, (1 + cut) * first - 1, np.ones(d)),
        first * (1 + cut) / (d + 1),
        np.full(d, (d + 3) ** -0.5),
        f"(1 - sum(Y^2))*({FIRST} - {text(cut)})",
        f"{text(2 * d * cut)} - {2 * d + 4}*{FIRST}",
    )


def annulus(rng: Generator) -> Region:
    d, inner = rng.choice([2, 2, 3, 5]), rng.uniform(0.2, 0.7)
    bubble = Piece(
        f"(1 - sum(Y^2))*(sum(Y^2) - {inner**2})",
        f"{2 * d * (1 + inner**2)} - {4 * d + 8}*sum(Y^2)",
    )
    return Region(
        _implicit(f"{inner} < norm(Y) < 1", -np.ones(d), np.ones(d)),
        np.zeros(d),
        np.full(d, ((1 + inner**2) / (d + 2)) ** 0.5),
        *bubble.times(4 / (1 - inner**2) ** 2),
        "log(norm(Y))" if d == 2 else f"({inner}/norm(Y))^{d - 2}",
    )


def simplex(rng: Generator) -> Region:
    d = rng.choice([2, 3, 4, 6])
    bubble = Piece("prod(Y)*(1 - sum(Y))", "-2*prod(Y)*sum(1/max(Y, 1e-30))")
    keys = _implicit("1 - sum(Y)", np.zeros(d), np.ones(d))
    middle = np.full(d, 1 / (d + 1))
    return Region(keys, middle, middle * (d / (d + 2)) ** 0.5, *bubble.times((d + 1) ** (d + 1)))


REGIONS: tuple[Callable[[Generator], Region], ...] = (
    *(ball, box, notch, ellipsoid, slit, cut_ball),
    *(box, frame, ball, annulus, star, simplex),
)
"""Balls and boxes come twice: their Friedrichs constant is exact, so their bound is sharpest."""
