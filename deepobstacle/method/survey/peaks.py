"""Finds the places around which the solution is concentrated, from the data alone."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import Function, ascend, values_of
from deepobstacle.problem.streams import Stream

_ROUND = 1.2  # the largest ratio of a round peak's axes
_AT_SIDE = 0.02  # of the domain's least half width


@dataclass
class Peak:
    """A bump that moves the solution by about `height` at `radius`, and by `top` at its centre."""

    center: Tensor
    radius: float
    height: float
    top: float
    sign: int
    axes: Tensor | None = None  # its semi-axes as rows [d, d], if it is known to be far from round


def find_peaks(
    function: Function,
    domain: Domain,
    scouts: Tensor,
    hints: Tensor,
    least: float,
    most: int,
    stream: Stream,
) -> list[Peak]:
    """The highest separate maxima above `least`, from the scouts and from the hints."""
    values = values_of(function, scouts).nan_to_num(-torch.inf)
    spread = scouts[stream.indices(128, len(scouts))]
    likely = values.topk(len(scouts) // 16).indices
    starts = torch.cat(
        [scouts[likely[:32]], scouts[likely[stream.indices(96, len(likely))]], spread, hints]
    )
    ends, tops = ascend(function, starts, domain.inside, 0.05 * domain.length)
    keep = (tops > max(least, 1e-3 * float(tops.max()))) & (domain.surrogate(ends) > 1e-3)
    ends, tops = ends[keep], tops[keep]
    directions = _balanced_directions(domain.d, stream)
    peaks: list[Peak] = []
    for _ in range(2 * most):
        if not len(ends) or len(peaks) == most:
            break
        summit = ends[tops.argmax()]
        peak = _measure(function, domain, summit, float(tops.max()), directions)
        keep = ((ends - peak.center).norm(dim=1) > 1.5 * peak.radius) & (ends != summit).any(1)
        ends, tops = ends[keep], tops[keep]
        known = any((peak.center - p.center).norm() < min(p.radius, peak.radius) / 2 for p in peaks)
        if peak.height > 0 and not known:
            peaks.append(peak)
    return peaks


def with_axes(peaks: list[Peak], function: Function, domain: Domain, frame: Tensor) -> list[Peak]:
    """Measures them along the orthonormal rows of `frame`, along which they may have been
    stretched. A long peak will have been found several times, and is kept once."""
    kept: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.top):
        long = [(peak.center - p.center, p.axes.T) for p in kept if p.axes is not None]
        if all(torch.linalg.solve(axes, offset).norm() > 1 for offset, axes in long):
            kept.append(_along(peak, function, domain, frame))
    return kept


def _along(peak: Peak, function: Function, domain: Domain, frame: Tensor) -> Peak:
    radii, heights = _tangent_points(function, domain, peak.center, torch.cat([frame, -frame]))
    sizes = radii.view(2, -1).mean(0)
    if sizes.max() < _ROUND * sizes.min() or not heights.min() > 0:
        return peak
    return replace(peak, radius=float(sizes.log().mean().exp()), axes=sizes[:, None] * frame)


def _balanced_directions(d: int, stream: Stream) -> Tensor:
    """Random orthonormal frames and their opposites: they average linear functions exactly."""
    frames = torch.linalg.qr(stream.normal(max(1, 32 // d), d, d)).Q.flatten(0, 1)
    return torch.cat([frames, -frames])


def _measure(
    function: Function, domain: Domain, center: Tensor, top: float, directions: Tensor
) -> Peak:
    """Moves the centre to the middle of the likely contact set, which a lopsided summit is not."""
    step, tries = _AT_SIDE * float(domain.half_widths.min()), 3
    inwards = domain.inside(center + step * directions)
    if not inwards.all() and domain.clearance(center[None]) > 2 * step:  # it stands on a flux part
        towards = torch.nn.functional.normalize(domain.anchor - center, dim=0)
        directions, tries = torch.cat([directions[inwards], towards[None]]), 0
    radii, heights = _tangent_points(function, domain, center, directions)
    for _ in range(tries):
        shift = domain.d * (radii.clamp_max(2 * radii.median()) @ directions) / len(radii)
        moved = (center + shift)[None]
        if not (domain.inside(moved) & (values_of(function, moved) > heights.median() / 2)):
            break
        center = moved[0]
        radii, heights = _tangent_points(function, domain, center, directions)
    height = float(heights.median())
    return Peak(center, float(radii.median()), height, max(top, height), 1)


def _tangent_points(
    function: Function, domain: Domain, center: Tensor, directions: Tensor
) -> tuple[Tensor, Tensor]:
    """On each ray, the distance and height at which a multiple of r^(2−d) first touches."""
    power = max(domain.d - 2, 1)
    rays = torch.arange(len(directions))
    high = torch.full((len(directions),), domain.reach(center), dtype=torch.float64)
    low = 1e-4 * high
    top = values_of(function, center[None])
    if values_of(function, center + low[:, None] * directions).median() < top / 2:  # a needle
        low = 1e-9 * high
    for count in (48, 12, 12):
        radii = low[:, None] * (high / low)[:, None] ** torch.linspace(0, 1, count)
        x = (center + radii[..., None] * directions[:, None]).flatten(0, 1)
        heights = torch.where(domain.inside(x), values_of(function, x), 0).nan_to_num(0.0)
        heights = heights.relu().view_as(radii)
        score = power * radii.log() + heights.log()
        # Ripples are passed over; a fall to less than half ends the peak.
        ended = (score < score.cummax(1).values - 0.7).cumsum(1) > 0
        best = score.masked_fill(ended, -torch.inf).argmax(1)
        low, high = (
            radii[rays, (best - 1).clamp_min(0)],
            radii[rays, (best + 1).clamp_max(count - 1)],
        )
    return radii[rays, best], heights[rays, best]
