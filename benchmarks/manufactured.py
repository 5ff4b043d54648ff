"""Random problems with known solutions, each with settings, on which to try the bound.

A solution u is written down first. The obstacles are u less a gap, the multiplier λ lives where
that gap is zero, and the load is −Δu − λ.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from benchmarks.regions import REGIONS, Piece, Region, direction, text
from deepobstacle.config.compose import compose
from deepobstacle.config.source import problem_source
from deepobstacle.errors import InputError
from deepobstacle.runs.setup import Setup
from deepobstacle.training.ranks import Ranks

NORMS = ("h1", "l2")


@dataclass
class Design:
    """A solution in Y, of size about 1. It may yet be mirrored, which swaps the obstacles."""

    pieces: list[Piece]  # u is their sum
    below: str  # u less the lower obstacle
    above: str | None = None  # the upper obstacle less u
    multiplier: str = "0"
    boundary: str | None = None  # by default, u plus a bubble
    define: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    seed: int
    name: str
    problem: dict[str, Any]  # a problem file's keys, with `exact`
    settings: tuple[str, ...]  # as on the command line
    stage: float  # the share of train.steps after which the answer is taken


@dataclass(frozen=True)
class Outcome:
    case: Case
    ratios: dict[str, float]  # bound over error, by norm; empty if there is no bound
    reason: str | None = None  # why there is none

    @property
    def violated(self) -> bool:
        return any(not ratio >= 1 for ratio in self.ratios.values())

    def __str__(self) -> str:
        ratios = ", ".join(f"{norm} {ratio:.3f}" for norm, ratio in self.ratios.items())
        return f"seed {self.case.seed} ({self.case.name}): {self.reason or ratios}"


def _plane(rng: Generator, region: Region) -> str:
    """The signed distance from a plane through the bulk of the domain."""
    normal = direction(rng, region.d)
    return f"dot({text(normal)}, Y - {text(_spot(rng, region))})"


def _spot(rng: Generator, region: Region) -> np.ndarray:
    return region.middle + region.spread * rng.uniform(-0.5, 0.5, region.d)


def _wave(rng: Generator, region: Region, number: float) -> Piece:
    value = f"sin({number}*{_plane(rng, region)} + {rng.uniform(0, math.pi)})"
    return Piece(value, f"-{number**2}*{value}")


def _background(rng: Generator, region: Region) -> list[Piece]:
    """What u and its obstacles share: a curve, a jump of the load, a singularity, or nothing."""
    plane = _plane(rng, region)
    pieces = [
        _wave(rng, region, rng.uniform(1, 4)),
        Piece(f"max({plane}, 0)^2", f"2*({plane} > 0)").times(3),
    ]
    chosen = [piece for piece in pieces if rng.uniform() < 0.6]
    chosen += [Piece(region.harmonic)] if region.harmonic else []
    return [piece.times(rng.choice([-1, 1]) * rng.uniform(0.2, 1)) for piece in chosen]


def _lifting(rng: Generator, region: Region, side: int) -> Design:
    """Contact where h < 0: inside an ellipsoid for side 1, and outside it for −1."""
    weights = rng.uniform(0.3, 1.7, region.d)
    weights *= side / (weights @ region.spread**2)
    offset = f"(Y - {text(_spot(rng, region))})"
    h = f"dot({text(weights)}, {offset}^2) - {text(side * rng.uniform(0.7, 1.1))}"
    laplacian = f"(h > 0)*(8*dot({text(weights**2)}, {offset}^2) + {text(4 * weights.sum())}*h)"
    gap = Piece("max(h, 0)^2", laplacian).times(rng.uniform(0.1, 1))
    # Without pressure the contact is degenerate; with it the load jumps at the free boundary.
    pressure = rng.choice([0, 1, 10]) * abs(weights.sum())
    pieces = [gap, *_background(rng, region)]
    return Design(pieces, gap.value, multiplier=f"{pressure}*(h < 0)", define={"h": h})


def patch(rng: Generator, region: Region) -> Design:
    return _lifting(rng, region, 1)


def rim(rng: Generator, region: Region) -> Design:
    """The contact reaches the boundary."""
    return _lifting(rng, region, -1)


def two_sided(rng: Generator, region: Region) -> Design:
    design, top = patch(rng, region), rng.uniform(0.3, 0.6)
    design.above = f"{rng.uniform(0.5, 3)}*max({top} - h, 0)^2"
    design.multiplier += f" - {rng.uniform(1, 20)}*(h > {top})"
    return design


def ripples(rng: Generator, region: Region) -> Design:
    """An oscillating load, which the obstacle follows or stays clear of."""
    design, number = patch(rng, region), rng.uniform(8, 40)
    height = rng.uniform(0.3, 2) / number
    design.pieces.append(_wave(rng, region, number).times(height))
    if rng.uniform() < 0.5:
        design.below += f" + {design.pieces[-1].value} + {height}"
        design.multiplier = "0"
    return design


def ridge(rng: Generator, region: Region) -> Design:
    """Contact on a kink of the obstacle alone, where λ is a measure."""
    distance = f"abs({_plane(rng, region)})"
    roof = Piece(distance).times(-rng.uniform(0.3, 2))
    return Design([roof, *_background(rng, region)], f"{rng.uniform(0.3, 3)}*{distance}")


def peak(rng: Generator, region: Region) -> Design:
    """No load: a paraboloid, and around it the fundamental solution that touches it at s = 1."""
    d, centred = region.d, region.keys["shape"] == "ball"
    radius = rng.uniform(0.3, 0.7) * np.linalg.norm(region.spread)
    center = region.middle if centred else _spot(rng, region)

    def fundamental(s: str) -> str:
        return f"-log({s})" if d == 2 else f"(({s})^{text(1 - d / 2)} - 1)/{text(d / 2 - 1)}"

    u = f"where(s < 1, 1 - s, {fundamental('max(s, 1)')})"
    pressure = f"{2 * d / radius**2}*(s < 1)"
    return Design(
        [Piece(f"{u} - {fundamental(str(radius**-2))}", f"-{pressure}")],
        f"{u} - (1 - s)",
        multiplier=pressure,
        boundary="0" if centred else None,
        define={"s": f"sum((Y - {text(center)})^2)/{radius**2}"},
    )


def swell(rng: Generator, region: Region) -> Design:
    """Near the first eigenfunction, with no contact. Untrained, the error is u itself, for which
    Friedrichs's inequality is nearly an equation: a constant that is too small shows here."""
    if region.bubble_laplacian is None:  # a polygon: a slow wave has to do
        return Design([_wave(rng, region, 1.0)], "5")
    return Design([Piece(region.bubble, region.bubble_laplacian)], "5", boundary="0")


DESIGNS: tuple[Callable[[Generator, Region], Design], ...] = (
    *(swell, patch, ridge, two_sided, peak, ripples, rim),
)
"""Their number is coprime to that of the regions, so successive seeds go through all pairs."""


def _problem(rng: Generator, region: Region, design: Design) -> dict[str, Any]:
    length, origin = 1.0, np.zeros(region.d)
    if region.keys["shape"] != "slit":
        length = 10 ** rng.uniform(-3, 3)
        origin = length * rng.choice([0, 5]) * rng.normal(size=region.d)
    size = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 4)
    u, laplacian = (" + ".join(parts) for parts in zip(*design.pieces, strict=True))
    boundary = design.boundary or f"u + {text(rng.uniform(-1, 1))}*({region.bubble})"
    near, far = ("obstacle", "upper_obstacle")[:: int(np.sign(size))]
    values = {"exact": "u", "boundary": boundary, near: f"u - ({design.below})"}
    values |= {far: f"u + {design.above}"} if design.above else {}
    return {
        "d": region.d,
        "domain": region.placed(origin, length),
        "define": {"Y": f"(X - {text(origin)})/{length}", **design.define, "u": u},
        "force": f"{text(-size / length**2)}*({laplacian} + {design.multiplier})",
        **{key: f"{text(size)}*({value})" for key, value in values.items()},
    }


def settings_for(rng: Generator, seed: int) -> tuple[str, ...]:
    settings = {
        "seed": seed,
        "train.steps": rng.choice([30, 100, 300], p=[0.4, 0.4, 0.2]),
        "train.points": 128,
        "architecture.width": rng.choice([8, 16, 32]),
        "architecture.grid_nodes": rng.choice([0, 0, 300, 1000, 4000]),
        "evaluation.points": 4096,
    }
    return tuple(f"{key}={value}" for key, value in settings.items())


def manufacture(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    shape, kind = REGIONS[seed % len(REGIONS)], DESIGNS[seed % len(DESIGNS)]
    region = shape(rng)
    problem, words = _problem(rng, region, kind(rng, region)), settings_for(rng, seed)
    stage = float(rng.choice([0, 0, 1] if kind is swell else [0, 0.3, 1, 1]))
    return Case(seed, f"{kind.__name__} on {shape.__name__}, d={region.d}", problem, words, stage)


def ratios_of(report: Mapping[str, Any]) -> dict[str, float]:
    """Bound over error, by norm. Empty if the report has no bound."""
    if report["bound_reason"] is not None:
        return {}
    return {norm: report[f"{norm}_error_bound"] / report[f"{norm}_error"] for norm in NORMS}


def measure(case: Case) -> Outcome:
    """Trains as far as the case says, and compares the bound with the true error."""
    config = compose(problem_source(case.problem), case.settings)
    try:
        setup = Setup(config)
    except InputError as error:
        return Outcome(case, {}, f"refused: {error}")
    trainer = setup.trainer(torch.device("cpu"), Ranks())
    while trainer.step < case.stage * config.train.steps:
        trainer.advance()
    setup.take_weights(trainer.ansatz.state_dict())
    report = setup.conclude(1, 0)
    reason = report["bound_reason"]
    return Outcome(case, ratios_of(report), reason and f"unverified: {reason}")
