"""From a trained network to its correction on one lattice.

The error z = u₀ − u solves an obstacle problem of its own, whose data are the network's residuals:

    −div(∇u − φ + ∇z) = div φ + f + λ,        g − u ≤ z ≤ h − u.

Its flux is what φ lacks. Without the network, the boundary data stands for u, and zero for φ.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage

from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.grid import cliffs
from deepobstacle.method.grid.correction import Correction
from deepobstacle.method.grid.crests import find_crests
from deepobstacle.method.grid.lattice import Array, Lattice, Mask, extended, second_differences
from deepobstacle.method.grid.load import average_load
from deepobstacle.method.grid.solver import Stiffness
from deepobstacle.problem.probes import Function, constant_of, values_of
from deepobstacle.problem.problem import Problem

_ROWS = 2048
_DETAIL = 0.25  # of the solution's usual slope U/C: gentler detail does no harm in ũ
_SHORTEST = 1e-3  # share of an edge that the boundary may leave of it


class _Nodes:
    """The nodes inside the domain. A field on them goes on beyond by its nearest value."""

    def __init__(self, problem: Problem, lattice: Lattice):
        domain = problem.domain
        self.points = lattice.points()
        x = torch.from_numpy(self.points).flatten(0, -2)
        inside = values_of(domain.inside, x) & ((domain.lower < x) & (x < domain.upper)).all(1)
        # Rounding must not let in a node on the boundary, where z/δ is 0/0.
        inside[inside.clone()] = values_of(domain.surrogate, x[inside]) > 1e-13
        self.inside, self.x = inside.view(lattice.shape).numpy(), x[inside]

    def spread(self, values: torch.Tensor) -> Array:
        whole = np.zeros(self.inside.shape)
        whole[self.inside] = values.numpy()
        return extended(whole, self.inside)

    def of(self, function: Function) -> Array:
        return self.spread(values_of(function, self.x))


@dataclass
class _Start:
    """What is to be corrected, at the nodes."""

    u: Array
    load: Array  # div φ + f
    mismatch: list[Array]  # ∇u − φ; empty if there is no φ


def correct(
    ansatz: Ansatz, problem: Problem, lattice: Lattice, on_network: bool, coarser: Correction | None
) -> Correction | None:
    """`problem` is the user's own, without ramps. A coarser correction is the first guess.

    None if the domain slips between the nodes."""
    smoothed, averaged = ansatz.problem, None
    nodes = _Nodes(smoothed, lattice)
    inside, covered = nodes.inside, ndimage.maximum_filter(nodes.inside, 3)
    if not inside.any():
        return None
    if on_network:
        start = _network(ansatz, nodes)
    else:
        if constant_of(problem.force) is None:
            averaged = average_load(problem, lattice, covered)
        load = nodes.of(problem.force) if averaged is None else averaged.values
        start = _Start(nodes.of(smoothed.boundary), load, [])
    lengths, base = _edges(smoothed, lattice, nodes, start)
    stiffness, right = Stiffness(lattice, inside, lengths), start.load + lattice.divergence(base)

    surrogate, z = nodes.of(smoothed.domain.surrogate), np.zeros(lattice.shape)
    if coarser is not None:
        z[inside] = surrogate[inside] * coarser.spline(nodes.x.numpy())
    *both, rough = _obstacles(ansatz, problem, lattice, nodes)
    for_solution, for_flux = (bounds - start.u for bounds in both)
    z, multiplier = stiffness.solve_between(right, for_solution, z)
    # Well inside the contact set the spline sinks a little, so that ũ lies exactly on the obstacle.
    deep = ndimage.minimum_filter(((multiplier != 0) & ~rough) | ~inside, 5) & inside
    solution, sinking = z, deep * multiplier * lattice.volumes / stiffness.diagonal
    brinks = (for_solution != for_flux).any(0) & (multiplier != 0)
    if brinks.any():
        z, multiplier = stiffness.solve_between(right, for_flux, z)
        solution = cliffs.between(solution, z, brinks | rough)
    shift = (
        lattice.smooth_coefficients(extended(solution / surrogate, inside)) - sinking / surrogate
    )
    fluxes = [
        extended(part + slope, inside[lattice.ends(i)[0]] | inside[lattice.ends(i)[1]])
        for i, (part, slope) in enumerate(zip(base, stiffness.slopes(z), strict=True))
    ]
    load = start.load
    if averaged is None:  # hat functions fit it better in the mean than through its nodal values
        load = load - sum(second_differences(load)) / 12
    fluxes = _balanced(lattice, covered, fluxes, load + extended(multiplier, inside))
    return Correction(lattice, shift, fluxes, on_network, averaged)


def _obstacles(
    ansatz: Ansatz, problem: Problem, lattice: Lattice, nodes: _Nodes
) -> tuple[Array, Array, Mask]:
    """Both bounds as ũ sees them and as λ does, and the nodes between which they have detail."""
    outer = np.stack([np.full(lattice.shape, -np.inf), np.full(lattice.shape, np.inf)])
    inner, rough = outer.copy(), np.zeros_like(nodes.inside)
    slope = _DETAIL * ansatz.unit / problem.domain.friedrichs
    for sign, obstacle in problem.obstacles.items():
        own, ramped = sign * nodes.of(obstacle), sign * nodes.of(ansatz.problem.obstacles[sign])
        high = cliffs.moved(lattice, ramped, nodes.inside, outwards=True)
        low = cliffs.moved(lattice, own, nodes.inside, outwards=False)
        crests = find_crests(obstacle, sign, problem.domain, lattice, nodes.inside, own, slope)
        high[crests.nodes] = np.maximum(high[crests.nodes], crests.tops)
        low[crests.nodes] = np.minimum(low[crests.nodes], crests.means)
        outer[int(sign < 0)], inner[int(sign < 0)] = sign * high, sign * low
        rough |= crests.nodes
    return outer, inner, rough


@torch.no_grad()
def _network(ansatz: Ansatz, nodes: _Nodes) -> _Start:
    parts = []
    for x in nodes.x.split(_ROWS):
        batch = ansatz.prepare(x)
        fields, unit = ansatz(batch), ansatz.unit * batch.scale
        load = (batch.force + fields.divergence) / ansatz.length**2
        mismatch = (fields.gradient - fields.flux) / ansatz.length
        parts.append(torch.stack([fields.u, load, *mismatch]) * unit)
    u, load, *rest = map(nodes.spread, torch.cat(parts, 1))
    return _Start(u, load, rest)


def _edges(
    problem: Problem, lattice: Lattice, nodes: _Nodes, start: _Start
) -> tuple[list[Array], list[Array]]:
    """The edges' lengths up to the boundary, and ∇u − φ along them."""
    lengths, base = [], []
    for i in range(lattice.d):
        first, second = lattice.ends(i)
        cut = nodes.inside[first] != nodes.inside[second]
        leaves, ends = nodes.inside[first][cut], [nodes.points[end][cut] for end in (first, second)]
        near, far = (torch.from_numpy(np.where(leaves[:, None], *ends[::way])) for way in (1, -1))
        crossing, step = near, far - near
        for _ in range(24):
            step = step / 2
            crossing = crossing + step * values_of(problem.domain.inside, crossing + step)[:, None]
        share = np.ones(cut.shape)
        share[cut] = ((crossing - near)[:, i] / (far - near)[:, i]).clamp_min(_SHORTEST).numpy()
        lengths.append(share * lattice.lengths(i))
        if start.mismatch:
            base.append((start.mismatch[i][first] + start.mismatch[i][second]) / 2)
            continue
        rise = np.diff(start.u, axis=i)
        inner = np.where(leaves, start.u[first][cut], start.u[second][cut])
        outwards = np.nan_to_num(values_of(problem.boundary, crossing).numpy() - inner)
        rise[cut] = np.where(leaves, outwards, -outwards)
        base.append(rise / lengths[-1])
    return lengths, base


def _balanced(lattice: Lattice, covered: Mask, fluxes: list[Array], load: Array) -> list[Array]:
    """The nearest fluxes with div q + load = 0 at each node whose hat function meets the domain."""
    stiffness = Stiffness(lattice, covered, [lattice.lengths(i) for i in range(lattice.d)])
    potential = stiffness.solve(lattice.divergence(fluxes) + load, tolerance=1e-7)
    return [flux + slope for flux, slope in zip(fluxes, stiffness.slopes(potential), strict=True)]
