"""Finds the places where a formula jumps, kinks or changes steeply, however small they are.

Samples miss a line, or a cap of a sphere in high d. Newton's method on its leads does not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.problem.domains import Domain
from deepobstacle.problem.leads import leads
from deepobstacle.problem.probes import Function, ascend, values_of, with_gradient
from deepobstacle.problem.streams import Stream

RIM = 1e-5  # of the Friedrichs constant: how far inside the points along the boundary lie
_MOST_LEADS = 96  # with 8 rows or more for each, they still fit one call of `values_of`
_RARE = 0.005  # of the volume: a smaller region needs points of its own
UNSEEN = 1e-4  # and without them, a region this small would not be measured at all


@dataclass
class Rays:
    points: Tensor  # [n, d]
    directions: Tensor  # [n, d], of length 1

    def at(self, distance: float | Tensor) -> Tensor:
        return self.points + distance * self.directions

    def __getitem__(self, rows: Tensor | slice) -> "Rays":
        return Rays(self.points[rows], self.directions[rows])

    @staticmethod
    def join(parts: list["Rays"]) -> "Rays":
        return Rays(
            *(torch.cat(each) for each in zip(*(vars(p).values() for p in parts), strict=True))
        )


@dataclass
class Pockets:
    """The deepest points of small regions in which a formula is unlike its surroundings."""

    points: Tensor
    radii: Tensor  # a region's half width, where it is thinnest
    contrasts: Tensor  # by how much the formula differs there
    unseen: Tensor  # whether uniform points are likely to miss it altogether


@dataclass
class Seams:
    inner: Rays  # on the seams, and across them
    rim: Rays  # where seams meet the boundary, and along it
    extremes: Tensor  # the ends of climbs towards whatever is rare
    pockets: Pockets

    def probes(self, domain: Domain) -> Tensor:
        """Points inside, on both sides of each seam and next to each extreme."""
        step = RIM * domain.friedrichs
        aside = self.extremes + step * Stream(0, "aside").directions(*self.extremes.shape)
        sides = [rays.at(sign * step) for rays in (self.inner, self.rim) for sign in (1, -1)]
        x = torch.cat([*sides, aside, self.pockets.points])
        return x[domain.inside(x)]


def find_seams(function: Function, domain: Domain) -> Seams:
    """Nothing is found for a function that is not a formula."""
    found, stream = leads(function)[:_MOST_LEADS], Stream(0, "seams")
    if not found:
        x = domain.center.expand(0, -1)
        return Seams(Rays(x, x), Rays(x, x), x, Pockets(x, x[:, 0], x[:, 0], x[:, 0] > 0))
    x = domain.interior_points(32768 if domain.d <= 3 else 4096, stream)
    shares = torch.stack([(values_of(lead, x) > 0).double().mean() for lead in found])
    # Each lead is turned so that its smaller side is the positive one.
    signs, shares = torch.where(shares < 0.5, 1.0, -1.0), shares.minimum(1 - shares)
    signs = signs.double()
    count = max(8, min(64, 1024 // len(found)))
    every = _Leads(found, signs)
    # In high d, the way to a cap stays inside from the middle, but not from a usual point.
    inwards = domain.middle.lerp(x[:512], stream.uniform(512, 1) ** 3)
    pool = torch.cat([x[:256], inwards[domain.inside(inwards)], domain.outposts[:32]])
    starts = pool[stream.indices(count * len(found), len(pool))]
    first, landed = _land(every, starts, domain)
    rare = (shares < _RARE).repeat_interleave(count)
    deep = torch.where((landed & domain.inside(first.points))[:, None], first.points, starts)[rare]
    radii = deep[:, 0]
    if len(deep):
        small = every.only(shares < _RARE)
        deep, depth = _climb(small, deep, domain)
        slope = with_gradient(every, first.points)[1][rare].norm(dim=1)
        radii = torch.where(landed[rare], depth / slope, 0).nan_to_num(0.0, 0.0, 0.0)
        deep, radii = _merge(small, deep, radii)
    unseen = (shares < UNSEEN).repeat_interleave(count)[rare]
    pockets = _pockets(function, domain, deep, radii, unseen, x[:4096])
    # A second search sets out from what the first has found, for what lies behind two seams.
    beside = [first[landed].at(sign * RIM * domain.friedrichs) for sign in (1, -1)]
    pool = torch.cat([*beside, first.points[landed], deep, x[:16]])
    starts = pool[stream.indices(count * len(found), len(pool))]
    second, again = _land(every, starts, domain)
    rim, on_rim = _land(every, starts, domain, rim=True)
    return Seams(Rays.join([first[landed], second[again]]), rim[on_rim], deep, pockets)


class _Leads:
    """Several leads, each times a sign, as one function: each takes an equal run of the rows."""

    def __init__(self, functions: Sequence[Function], signs: Tensor):
        self.functions, self._signs = functions, signs

    def __call__(self, x: Tensor) -> Tensor:
        pairs = zip(self.functions, x.chunk(len(self.functions)), strict=True)
        values = torch.stack([function(rows) for function, rows in pairs])
        return (self._signs[:, None] * values).flatten()

    def only(self, kept: Tensor) -> "_Leads":
        return _Leads([self.functions[i] for i in kept.nonzero()[:, 0]], self._signs[kept])


def _land(every: _Leads, starts: Tensor, domain: Domain, rim: bool = False) -> tuple[Rays, Tensor]:
    """Newton's method for zeros in the domain, or on its rim, and whether each row found one."""
    rays = Rays(starts.clone(), Stream(0, "across").directions(*starts.shape))
    count = len(starts) // len(every.functions)
    landed = torch.zeros_like(starts[:, 0], dtype=torch.bool)
    least = torch.full_like(starts[:, 0], torch.inf)
    active = torch.ones(len(every.functions), dtype=torch.bool)
    # The least of d numbers takes d steps, one for each.
    for stage in range(4 + min(domain.d, 32) // 4):
        rows, lead = active.repeat_interleave(count), every.only(active)
        own = rays[rows]
        for _ in range(4):
            own, landed[rows] = _newton(lead, own, domain, rim)
            if landed[rows].all():
                break
        rays.points[rows], rays.directions[rows] = own.points, own.directions
        size = values_of(lead, own.points).abs()
        gains = (size < 0.98 * least[rows]) & ~landed[rows]
        least[rows] = least[rows].fmin(size)
        enough = landed[rows].view(-1, count).double().mean(1) > (0.5 if stage else 0.9)
        active[active.clone()] = gains.view(-1, count).any(1) & ~enough
        if not active.any():
            break
    return rays, landed


def _newton(lead: Function, rays: Rays, domain: Domain, rim: bool) -> tuple[Rays, Tensor]:
    """One step, along the boundary for rows that are held there, and whether it was all but 0."""
    x, depth, precision = rays.points, RIM * domain.friedrichs, domain.tolerance / 1000
    room = domain.half_widths - (depth / 2 if rim else precision)
    lower, upper = domain.center - room, domain.center + room
    value, gradient = with_gradient(lead, x)
    gradient = gradient.nan_to_num(0.0, 0.0, 0.0)
    blocked = torch.where(value[:, None] * gradient > 0, x <= lower, x >= upper)
    gradient = gradient if rim else gradient.masked_fill(blocked, 0)
    back, normal = torch.zeros_like(value), torch.zeros_like(x)
    inside = domain.inside(x)
    held = ~inside | rim
    if held.any():
        distance, slope = with_gradient(domain.distance, x[held])
        side = torch.where(inside[held] | (distance < 0), 1.0, -1.0)  # a polygon's has no sign
        distance, slope = side * distance, side[:, None] * slope.nan_to_num(0.0, 0.0, 0.0)
        off = (distance < -domain.tolerance) | rim
        back[held] = (off * (depth - distance) / slope.norm(dim=1)).nan_to_num(0.0, 0.0, 0.0)
        normal[held] = normalize(slope, eps=1e-300) * off[:, None]
    across = (gradient * normal).sum(1)
    along = gradient - across[:, None] * normal
    length = torch.where(value == 0, 0, -(value + across * back) / along.norm(dim=1))
    along = normalize(along, eps=1e-300)
    rounding = 1e-15 * float(domain.center.abs().max())
    landed = (length.abs() <= precision + rounding) & (back.abs() <= depth / 100)
    step = length.nan_to_num(0.0, 0.0, 0.0).clamp(-domain.length, domain.length)[:, None] * along
    x = x + back[:, None] * normal
    trials = torch.stack([x + step, x + 2 * step], 1).clamp(lower, upper)
    # Twice the step is the right one at a double zero.
    with torch.no_grad():
        once, twice = lead(trials.flatten(0, 1)).view(-1, 2).abs().T
    x = torch.where(((twice < once / 4) & ~held)[:, None], trials[:, 1], trials[:, 0])
    return Rays(x, torch.where(along.any(1, keepdim=True), along, rays.directions)), landed


def _climb(lead: Function, x: Tensor, domain: Domain) -> tuple[Tensor, Tensor]:
    """Uphill within the domain, sliding along the faces of its box."""
    room = domain.half_widths - domain.tolerance

    def held(y: Tensor) -> Tensor:
        return y.clamp(domain.center - room, domain.center + room)

    step = 0.05 * domain.length
    x, depth = ascend(lambda y: lead(held(y)), x, lambda y: domain.inside(held(y)), step, 40)
    return held(x), depth


def summit(function: Function, x: Tensor, domain: Domain) -> tuple[Tensor, float]:
    """The highest point that is reached from the best of the points x, and the value there."""
    ends, values = _climb(function, x[values_of(function, x).topk(32).indices], domain)
    return ends[values.argmax()], float(values.max())


def _merge(lead: _Leads, x: Tensor, radii: Tensor) -> tuple[Tensor, Tensor]:
    """A climb that a curved boundary stopped early moves on to a deeper end in its own region."""
    x, radii = x.view(len(lead.functions), -1, x.shape[1]), radii.view(len(lead.functions), -1)
    near = torch.cdist(x, x) < 8 * radii[:, None]
    deepest, index = (radii[:, None] * near).max(2)
    target = x.gather(1, index[..., None].expand_as(x)).flatten(0, 1)
    x, radii, deepest = x.flatten(0, 1), radii.flatten(), deepest.flatten()
    joined = deepest > 1.1 * radii
    for share in (0.25, 0.5, 0.75):
        joined &= values_of(lead, x.lerp(target, share)) > 0
    return torch.where(joined[:, None], target, x), torch.where(joined, deepest, radii)


def _pockets(
    function: Function, domain: Domain, deep: Tensor, radii: Tensor, unseen: Tensor, x: Tensor
) -> Pockets:
    """Those extremes at which the function stands out. A radius of 0 is yet to be measured."""
    if not len(deep):
        return Pockets(deep, radii, radii, unseen)
    own = values_of(function, deep)
    spokes = Stream(0, "pockets").directions(4, domain.d)
    spokes = torch.cat([spokes, -spokes])

    def change(distances: Tensor) -> Tensor:
        """[n, spokes], and NaN outside."""
        around = (deep[:, None] + distances[:, None, None] * spokes).flatten(0, 1)
        values = values_of(function, around).masked_fill(~domain.inside(around), torch.nan)
        return (values.view(len(deep), -1) - own[:, None]).abs()

    # Without a zero to measure from, a spike shows in changes that stop growing with the distance.
    ladder = domain.friedrichs * torch.logspace(-9, -1, 17, dtype=x.dtype)
    changes = torch.stack([change(r.expand(len(deep))).nanmedian(1).values for r in ladder], 1)
    half = ladder[(changes > changes[:, -1:] / 2).int().argmax(1)]
    spike = (radii <= 0) & (half < 1e-2 * domain.friedrichs)
    radii = torch.where(spike, half, radii.clamp_max(domain.length))
    inwards = deep + 2 * radii[:, None] * normalize(domain.middle - deep, eps=1e-300)
    beside = (values_of(function, inwards) - own).abs().masked_fill(~domain.inside(inwards), 0)
    contrasts = change(4 * radii).nan_to_num(0.0).amax(1).fmax(beside)
    usual = values_of(function, x).nan_to_num(0.0, 0.0, 0.0)
    spread = usual.quantile(0.99) - usual.quantile(0.01)
    keep = (radii > ladder[0]) & (contrasts > 0.02 * spread + 1e-12 * own.abs()) & own.isfinite()
    return Pockets(deep[keep], radii[keep], contrasts[keep], unseen[keep])
