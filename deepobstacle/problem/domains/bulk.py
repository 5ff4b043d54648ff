"""Finds where the volume of a set lies, how to draw points there, and how well that works."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from deepobstacle.problem.domains.ball import unit_ball_points
from deepobstacle.problem.domains.box import Box
from deepobstacle.problem.domains.proposals import Histograms, Law, Mixture, Product, Radial
from deepobstacle.problem.probes import Function, last_inside
from deepobstacle.problem.streams import Stream

_DRAWS = 32768
_MOST_PARTS = 6
_BOX_SHARE = 0.04  # of the points, so that no part of the box is ruled out
_NEGLECT = math.log(300)  # a place is neglected if its density is this far below the usual one
_FEW = 100  # with fewer effective points among _DRAWS, a standard error means little


@dataclass
class Bulk:
    proposal: Mixture
    middle: Tensor
    log_volume: float  # from above, because the Friedrichs constant grows with the volume
    sparse: bool  # whether points of the box hardly meet the set
    seen: bool  # whether the proposal's points meet all of it

    @staticmethod
    def restore(state: dict[str, Any]) -> "Bulk":
        return replace(Bulk(**state), proposal=Mixture.restore(state["proposal"]))


def find_bulk(inside: Function, box: Box, seeds: Tensor, stream: Stream) -> Bulk:
    """`seeds` are points inside, in as many of the set's parts as were found."""
    proposal = Mixture([Product.uniform(box.lower, box.upper)], [1.0])
    x = box.propose(_DRAWS if box.d <= 16 else 2048, stream)
    hits = x[inside(x)]
    sparse = len(hits) < len(x) * (0.03 if box.d <= 3 else 0.4)
    cloud, seen = hits, True
    if sparse:
        parts, clouds, seen = _fit_parts(inside, box, hits, seeds, stream)
        shares = [_BOX_SHARE] + [(1 - _BOX_SHARE) / len(parts)] * len(parts)
        proposal, cloud = Mixture.join([proposal, *parts], shares), torch.cat(clouds)
    log_weights = torch.cat(
        [
            torch.where(inside(x), -proposal.log_density(x), -torch.inf)
            for x in (proposal.draw(2048, stream) for _ in range(_DRAWS // 2048))
        ]
    )
    weights = (log_weights - log_weights.max()).exp()
    ample = 1.02 * weights.mean() + 4 * weights.std() / math.sqrt(_DRAWS)
    log_volume = float((ample.log() + log_weights.max()).nan_to_num(box.log_volume))
    # The cloud did not come from the proposal, so it can show what the proposal neglects.
    neglected = (proposal.log_density(cloud) + log_volume < -_NEGLECT).double().mean()
    seen = seen and bool(weights.sum() ** 2 > _FEW * weights.square().sum() and neglected < 0.03)
    return Bulk(proposal, cloud.mean(0), min(log_volume, box.log_volume), sparse, seen)


def _fit_parts(
    inside: Function, box: Box, hits: Tensor, seeds: Tensor, stream: Stream
) -> tuple[list[Mixture], list[Tensor], bool]:
    """Laws and clouds for the parts that hold a seed, and whether no part was left out."""
    parts: list[Mixture] = []
    clouds: list[Tensor] = []
    usual: list[float] = []

    def served(x: Tensor) -> Tensor:
        each = [p.log_density(x) > u - _NEGLECT for p, u in zip(parts, usual, strict=True)]
        return torch.stack(each).any(0)

    for _ in range(_MOST_PARTS):
        seed = seeds[0]
        center, axes = _ellipsoid(inside, box, seed)
        if _is_ellipsoid(inside, center, axes, stream):
            cloud = center + axes * unit_ball_points(4096, box.d, stream)
        else:
            starts = _around(inside, box, seed, stream) if parts or len(hits) < 64 else hits
            cloud = _walk(inside, box, starts, stream)
        new = not parts or bool(served(cloud).double().mean() < 0.9)
        if new:
            known, spare = cloud[::2], cloud[1::2]
            laws: list[Law] = [
                Product(Histograms.fit(cloud.T, box.lower, box.upper, smooth=True)),
                Radial.fit(known, known.mean(0), principal_axes(known, box).T),
                Radial.fit(cloud, center, axes.diag()),
                Radial.fit(cloud, box.center, box.half_widths.diag()),
            ]
            parts.append(Mixture.fit(laws, spare))
            clouds.append(spare)
            usual.append(float(parts[-1].log_density(spare).median()))
        seeds = seeds[~served(seeds) & ~_in_sight(inside, seed, seeds)]
        if not len(seeds):
            break
    return parts, clouds, not (len(seeds) and new)


def _around(inside: Function, box: Box, seed: Tensor, stream: Stream) -> Tensor:
    """The seed, and its turns about the box's centre that stay inside: no walk rounds a shell."""
    radius = ((seed - box.center) / box.half_widths).norm()
    x = box.center + radius * box.half_widths * stream.directions(1024, box.d)
    return torch.cat([seed[None], x[inside(x)]]) if inside(x).sum() > 256 else seed[None]


def _in_sight(inside: Function, point: Tensor, x: Tensor) -> Tensor:
    between = point.lerp(x[:, None], torch.linspace(0, 1, 32, dtype=x.dtype)[:, None])
    return inside(between.flatten(0, 1)).view(len(x), -1).all(1)


def _ellipsoid(inside: Function, box: Box, center: Tensor) -> tuple[Tensor, Tensor]:
    """The centre and semi-axes that the chords along the axes suggest."""
    spokes = 2 * torch.cat([box.half_widths.diag(), -box.half_widths.diag()])
    for _ in range(2):
        exits = last_inside(inside, center.expand(2 * box.d, -1), spokes, rounds=30)
        high, low = exits[: box.d].diag(), exits[box.d :].diag()
        center = (high + low) / 2
    return center, (high - low).clamp_min(box.tolerance) / 2


def _is_ellipsoid(inside: Function, center: Tensor, axes: Tensor, stream: Stream) -> bool:
    rays = axes * stream.directions(512, len(center))
    within = rays * 0.9999 * stream.uniform(len(rays), 1) ** (1 / len(center))
    return bool(inside(center + within).all() and not inside(center + 1.0001 * rays).any())


def principal_axes(cloud: Tensor, box: Box) -> Tensor:
    """Rows that are one standard deviation long; along the axes if the slant may be noise."""
    sizes = cloud.std(0).clamp_min(box.tolerance)
    standard = (cloud - cloud.mean(0)) / sizes
    variances, directions = torch.linalg.eigh(standard.T @ standard / len(cloud))
    noise = 3 * math.sqrt(box.d / min(len(cloud), 1024))  # of a random matrix's eigenvalues
    if variances[0] > 1 / (1 + 2 * noise) and variances[-1] < 1 + noise:
        return sizes.diag()
    axes: Tensor = (directions * variances.clamp_min(1e-14).sqrt()).T * sizes
    return axes


def _walk(inside: Function, box: Box, starts: Tensor, stream: Stream) -> Tensor:
    """Nearly uniform points, by Metropolis steps that grow with the cloud until it has settled."""
    count = 1024 if box.d <= 32 else 512
    x = starts[stream.indices(count, len(starts))]
    clouds: list[Tensor] = []
    calm, size = 0, box.half_widths.new_zeros(box.d)
    for sweep in range(40):
        for step in principal_axes(x, box) if sweep else box.half_widths.diag():
            length = 2.5 * stream.normal(count, 1)
            if not sweep:  # nothing is known yet about the set's size
                length = length * 1e-5 ** stream.uniform(count, 1) / box.d
            trial = torch.addcmul(x, length, step)
            x = torch.where(inside(trial)[:, None], trial, x)
        before, size = size, torch.linalg.svdvals((x - x.mean(0)) / box.half_widths)
        growth = (size / before).log()
        calm = calm + 1 if growth.max() < 0.1 and growth.mean() < 0.015 else 0
        clouds = [*clouds[-5:], x]
        if calm == 6:
            break
    return torch.cat(clouds)
