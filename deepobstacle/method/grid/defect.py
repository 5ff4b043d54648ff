"""From a trained network to its correction on one lattice.

The error z = u₀ − u solves an obstacle problem of its own, whose data are the network's residuals:

    −div q + b·∇z + c·z = div φ + f − b·∇u − c·u + λ,        q = A∇u − φ + A∇z,

with g − u ≤ z ≤ h − u, and n·q + transfer·z = flux − n·φ − transfer·u on the parts with a flux.
So q is what φ lacks. Without the network, the boundary data stands for u, and zero for φ.
"""

from functools import partial

import numpy as np
from scipy import ndimage

from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.grid import cliffs
from deepobstacle.method.grid.correction import Correction
from deepobstacle.method.grid.crests import find_crests
from deepobstacle.method.grid.lattice import (
    Array,
    Lattice,
    Mask,
    extended,
    prolonged,
    second_differences,
)
from deepobstacle.method.grid.nodes import Nodes
from deepobstacle.method.grid.scheme import Scheme
from deepobstacle.method.grid.start import from_boundary_data, from_network, side_terms
from deepobstacle.problem.problem import Problem

_DETAIL = 0.25  # of the solution's usual slope U/C: gentler detail does no harm in ũ


def correct(
    ansatz: Ansatz, problem: Problem, lattice: Lattice, on_network: bool, coarser: Correction | None
) -> Correction | None:
    """`problem` is the one without ramps. A coarser correction is the first guess.

    None if the domain slips between the nodes."""
    smoothed = ansatz.problem
    nodes = Nodes(smoothed, lattice)
    free = nodes.free
    if not free.any():
        return None
    scheme = Scheme(smoothed, lattice, nodes)
    start = (from_network if on_network else from_boundary_data)(ansatz, lattice, nodes, scheme)
    right = scheme.shares * (start.load - start.losses) + scheme.outflow(start.mismatch)
    *both, rough = _obstacles(ansatz, problem, lattice, nodes)
    for_solution, for_flux = (bounds - start.u for bounds in both)
    surrogate, z = nodes.of(smoothed.domain.surrogate), np.zeros(lattice.shape)
    if nodes.cuts is not None:
        surrogate = np.maximum(nodes.continued(smoothed.domain.surrogate), surrogate / 2)
    if coarser is not None:
        z[free] = surrogate[free] * coarser.spline(nodes.points[free])
    guess = partial(coarser.added, smoothed.domain) if coarser else None
    side = side_terms(ansatz, nodes.cuts, on_network, z, guess) if nodes.cuts else None
    if side is not None:
        right = right + side.load
        for bounds in (for_solution, for_flux):
            bounds[0] = np.maximum(bounds[0], side.least).clip(None, bounds[1])
    stiffness = scheme.stiffness(side.transfer if side else None)

    z, multiplier = stiffness.solve_between(right, for_solution, z)
    multiplier = _in_volume(multiplier, nodes)
    # Well inside the contact set the spline sinks a little, so that ũ lies exactly on the obstacle.
    deep = ndimage.minimum_filter(((multiplier != 0) & ~rough) | ~free, 5) & free
    solution, sinking = z, np.zeros_like(z)
    sinking[deep] = (multiplier * lattice.volumes)[deep] / stiffness.diagonal[deep]
    brinks = (for_solution != for_flux).any(0) & (multiplier != 0)
    if brinks.any():
        z, multiplier = stiffness.solve_between(right, for_flux, z)
        multiplier = _in_volume(multiplier, nodes)
        solution = cliffs.between(solution, z, brinks | rough)
    # Next to a part with values δ hides how the spline goes on, but not next to one with a flux.
    ratio = solution / surrogate
    ratio = extended(ratio, free) if side is None else prolonged(lattice, ratio, free)
    shift = lattice.smooth_coefficients(ratio) - sinking / surrogate

    slopes = stiffness.slopes(z)
    fluxes = [a + b for a, b in zip(start.mismatch, scheme.fluxes(slopes), strict=True)]
    losses = start.losses + scheme.losses(z, slopes)
    load = -_fitted(extended(losses, free)) if losses.any() else losses
    load = load + (start.load if start.averaged else _fitted(start.load))
    fluxes = scheme.balanced(fluxes, load + extended(multiplier, free))
    needs = scheme.medium.roughness(slopes, fluxes) if scheme.medium else None
    steepness = _steepness(smoothed, nodes, start.u + solution)
    return Correction(
        lattice, shift, fluxes, on_network, start.averaged, steepness=steepness, needs=needs
    )


def _steepness(problem: Problem, nodes: Nodes, u: Array) -> list[float]:
    """For each part's obstacle, a K with which it lies well below u inside the domain."""
    if problem.sides is None or nodes.cuts is None:
        return []
    whole, found = nodes.cuts.whole, []
    for part in problem.sides.obstacles:
        lack = (nodes.of(part.height) - u)[whole]
        found.append(2 * float((lack / nodes.of(part.nearness)[whole].clip(1e-12)).max(initial=0)))
    return found


def _fitted(load: Array) -> Array:
    """Hat functions fit a load better in the mean than through its nodal values."""
    return load - sum(second_differences(load)) / 12


def _in_volume(multiplier: Array, nodes: Nodes) -> Array:
    """A cut cell's multiplier is no denser than that beside it. The rest acts on the boundary."""
    if nodes.cuts is None:
        return multiplier
    own, beside = multiplier / nodes.cuts.shares.clip(1e-9), extended(multiplier, nodes.cuts.whole)
    return own.clip(beside.clip(None, 0), beside.clip(0))


def _obstacles(
    ansatz: Ansatz, problem: Problem, lattice: Lattice, nodes: Nodes
) -> tuple[Array, Array, Mask]:
    """Both bounds as ũ sees them and as λ does, and the nodes between which they have detail."""
    outer = np.stack([np.full(lattice.shape, -np.inf), np.full(lattice.shape, np.inf)])
    inner, rough = outer.copy(), np.zeros_like(nodes.inside)
    slope = _DETAIL * ansatz.unit / problem.domain.friedrichs
    for sign, obstacle in problem.obstacles.items():
        own, ramped = (
            sign * nodes.continued(g) for g in (obstacle, ansatz.problem.obstacles[sign])
        )
        high = cliffs.moved(lattice, ramped, nodes.inside, outwards=True)
        low = cliffs.moved(lattice, own, nodes.inside, outwards=False)
        crests = find_crests(obstacle, sign, problem.domain, lattice, nodes.inside, own, slope)
        high[crests.nodes] = np.maximum(high[crests.nodes], crests.tops)
        low[crests.nodes] = np.minimum(low[crests.nodes], crests.means)
        outer[int(sign < 0)], inner[int(sign < 0)] = sign * high, sign * low
        rough |= crests.nodes
    return outer, inner, rough
