"""Gives points of their own to the small regions that the data's formulas reveal."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.method.survey.peaks import Peak
from deepobstacle.problem.problem import LEVEL_KEY, Problem

_MOST_SPOTS = 24
_DILUTION = 1000  # shells still meet a region that has this small a part of the volume they span


@dataclass
class Spot:
    center: Tensor
    radius: float


def are_met(x: Tensor, sizes: Tensor, spots: list[Spot | Peak]) -> Tensor:
    """Whether the points drawn around the spots meet things of these sizes at x."""
    met = torch.zeros_like(sizes, dtype=torch.bool)
    reach = max(4, _DILUTION ** (1 / max(x.shape[1], 2)))  # a cap is much wider than it is deep
    for spot in spots:
        met |= (x - spot.center).norm(dim=1).clamp_min(spot.radius) < reach * sizes
    return met


def find_spots(problem: Problem, peaks: list[Peak]) -> list[Spot]:
    """One for each pocket that has no peak; the smallest come first, since they need it most."""
    pockets = [seams.pockets for key, seams in problem.seams.items() if key != LEVEL_KEY]
    x, radii = torch.cat([p.points for p in pockets]), torch.cat([p.radii for p in pockets])
    left = torch.ones_like(radii, dtype=torch.bool)
    spots: list[Spot] = []
    known: list[Spot | Peak] = [*peaks]
    while len(spots) < _MOST_SPOTS:
        for spot in known:
            left &= (x - spot.center).norm(dim=1).clamp_min(spot.radius / 2) > 2 * radii
        if not left.any():
            break
        # What no spot reaches yet goes before what would only be met better.
        reached = are_met(x, radii, [*peaks, *spots])
        index = (radii + reached * radii.max()).masked_fill(~left, torch.inf).argmin()
        known = [Spot(x[index], float(radii[index]))]
        spots.append(Spot(x[index], float(radii[index])))
    return spots
