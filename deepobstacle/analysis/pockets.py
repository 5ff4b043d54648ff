"""Checks that no small region or short pulse of the data escapes the points."""

import torch
from torch import Tensor

from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.continuity import plain_u
from deepobstacle.analysis.terms import constants_of
from deepobstacle.method.sampling.sampler import Sampler
from deepobstacle.method.settings import SamplerSettings
from deepobstacle.method.survey.spots import are_met
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import LEVEL_KEY, OBSTACLE_KEYS
from deepobstacle.problem.seams import UNSEEN, Pockets
from deepobstacle.problem.streams import Stream

_NEGLIGIBLE = 3e-3  # of U: what a region without points may do to u
_SIDE_POINTS, _HITS = 8192, 12  # of about an assessment's points on the sides, so many meet a patch
_OFFSHORE = 0.01  # of a pole's height: no more than this is left of it on the boundary
_PATCHES = 32  # of each function, those that are examined
_ON_SIDES = (
    ".flux",
    ".transfer",
    ".obstacle",
)  # the endings of keys whose data acts on the boundary alone


def hides_pocket(answer: Answer) -> str | None:
    """Whether a region too small for uniform points, and with none of its own, moves u."""
    problem, survey = answer.problem, answer.survey
    for key, seams in problem.seams.items():
        pockets = seams.pockets
        if key == LEVEL_KEY or not len(pockets.points):
            continue
        if key.endswith(_ON_SIDES):
            rows = _missed_on_sides(answer, key, pockets) & ~_are_offshore(answer, key, pockets)
        else:
            met = are_met(pockets.points, pockets.radii, [*survey.peaks, *survey.spots])
            rows = pockets.unseen & ~met & ~_are_pulses(answer, key, pockets)
        if not rows.any():
            continue
        x = pockets.points[rows]
        effect = _effect(answer, key, x, pockets.radii[rows], pockets.contrasts[rows])
        if effect.max() > _NEGLIGIBLE * survey.unit:
            return (
                f"{key} changes in a region at {problem.domain.show(x[effect.argmax()])} that is "
                "too small for the points to meet"
            )
    return None


def _effect(answer: Answer, key: str, x: Tensor, radii: Tensor, contrasts: Tensor) -> Tensor:
    """Roughly, on u."""
    problem, survey, constants = answer.problem, answer.survey, constants_of(answer)
    if key in OBSTACLE_KEYS.values() or key.endswith(".obstacle"):
        gap = (plain_u(answer, x) - values_of(problem.data[key], x)).abs()
        return contrasts * (gap < (1 if key.endswith(_ON_SIDES) else 1e-3) * contrasts)
    size = problem.domain.friedrichs
    if key == "diffusion":  # the root of its share in the mismatch
        ratio = (contrasts + 1) / constants.diffusion
        return (
            survey.unit * ((radii / size).clamp_max(UNSEEN) * ratio * contrasts.clamp_max(1)).sqrt()
        )
    if key == "velocity":
        contrasts = contrasts * survey.unit / size
    elif key == "reaction" or key.endswith(".transfer"):
        contrasts = contrasts * (survey.unit + plain_u(answer, x).abs())
    if key.endswith(_ON_SIDES):
        return contrasts * 2 * radii / (size * constants.side)
    if key in ("force", "velocity", "reaction"):
        # Its weight as a sheet, or its norm in L² if that says less.
        return contrasts * radii.clamp_max(size * UNSEEN**0.5) / (size * constants.inner)
    if key == "boundary" and survey.lift.kind != "formula":  # then only its values there count
        return contrasts * (problem.domain.distance(x) < radii)
    return contrasts


def _are_pulses(answer: Answer, key: str, pockets: Pockets) -> Tensor:
    """Those that have a cell of time to themselves, and fill a fair share of space."""
    timing, problem, x = answer.survey.timing, answer.problem, pockets.points
    if timing is None or not len(timing.breaks):
        return torch.zeros_like(pockets.unseen)
    ends = torch.tensor([0.0, problem.duration], dtype=x.dtype)
    offsets = (torch.cat([timing.breaks, ends]) - x[:, -1:]) / pockets.radii[:, None]
    framed = ((offsets >= 0) & (offsets < 8)).any(1) & ((offsets <= 0) & (offsets > -8)).any(1)
    others = problem.space.interior_points(256, Stream(0, "pulses"))
    then = torch.cat([others.expand(len(x), -1, -1), x[:, None, -1:].expand(-1, 256, 1)], 2)
    later = torch.cat([then[..., :-1], then[..., -1:] + 8 * pockets.radii[:, None, None]], 2)
    during, after = (values_of(problem.data[key], y.flatten(0, 1)) for y in (then, later))
    shown = (during - after).abs().view(len(x), -1) > 0.1 * pockets.contrasts[:, None]
    return framed & shown.any(1)


def _are_offshore(answer: Answer, key: str, pockets: Pockets) -> Tensor:
    """Poles of a flux's formula right next to its part, on which it stays small itself."""
    problem, x, d = answer.problem, pockets.points, answer.problem.space.d
    spokes = 4 * Stream(0, "offshore").directions(8, d)
    around = x[:, :d] + torch.cat([0 * spokes[:1], spokes])[:, None] * pockets.radii[:, None]
    feet = problem.whole.onto_boundary(around.flatten(0, 1))
    values = values_of(problem.data[key], torch.cat([feet, x[:, d:].repeat(len(around), 1)], 1))
    values = values.masked_fill(problem.space.clearance(feet) < problem.space.tolerance / 1e3, 0)
    small = values.abs().view(len(around), -1).amax(0) < _OFFSHORE * pockets.contrasts
    near = (feet[: len(x)] - x[:, :d]).norm(dim=1) < pockets.radii
    return near & small & key.endswith(".flux")


def _missed_on_sides(answer: Answer, key: str, pockets: Pockets) -> Tensor:
    """Not every pocket has points on the flux parts, so they are tried. One is in a pocket if the
    function is unlike its surroundings there, and halfway to the pocket's own point."""
    problem, missed = answer.problem, torch.zeros_like(pockets.unseen)
    assert problem.sides is not None
    function = problem.data[key]
    sampler = Sampler(problem.domain, answer.survey, SamplerSettings(), torch.device("cpu"))
    x = sampler.on_sides(problem.sides, _SIDE_POINTS, Stream(0, "patches")).x
    values = values_of(function, x)
    for row in range(0, len(missed), 1 + len(missed) // _PATCHES):
        point, reach = pockets.points[row], 0.8 * pockets.contrasts[row]
        own = values_of(function, point[None])
        alike = x[(values - own).abs() < reach]
        halfway = values_of(function, alike.lerp(point, 0.5)) if len(alike) else own[:0]
        missed[row] = ((halfway - own).abs() < reach).sum() < _HITS
    return missed
