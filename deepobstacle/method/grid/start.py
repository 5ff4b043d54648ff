"""What a grid is to correct, the network or the boundary data, with its residuals."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.grid.cuts import Cuts
from deepobstacle.method.grid.lattice import Array, Lattice
from deepobstacle.method.grid.load import AveragedLoad, average_load
from deepobstacle.method.grid.nodes import Nodes
from deepobstacle.method.grid.scheme import Scheme
from deepobstacle.problem.coefficient import times
from deepobstacle.problem.probes import Function, constant_of, values_of

_ROWS = 2048


@dataclass
class Start:
    u: Array
    load: Array  # div φ + f
    losses: Array  # b·∇u + c·u
    mismatch: list[Array]  # A∇u − φ, on the edges
    averaged: AveragedLoad | None = None  # what stands for f in the load


@dataclass
class SideTerms:
    """What the parts with a flux do to each cell."""

    load: Array  # flux − n·φ − transfer·u, as a density in the cell
    transfer: Array  # likewise
    least: Array  # their obstacle less u, or −∞


def from_network(ansatz: Ansatz, lattice: Lattice, nodes: Nodes, scheme: Scheme) -> Start:
    operator, x = ansatz.problem.operator, nodes.x
    u, gradient, flux, load = _network(ansatz, x)
    wanted = times(values_of(operator.diffusion, x), gradient) if operator.diffusion else gradient
    mismatch = []
    for i, part in enumerate(map(nodes.spread, (wanted - flux).T)):
        first, second = lattice.ends(i)
        medium = scheme.medium
        mismatch.append(medium.on_edges(i, part) if medium else (part[first] + part[second]) / 2)
    losses = operator.lower_order(x, u, gradient)
    return Start(
        nodes.continuing(u, gradient),
        nodes.spread(load),
        nodes.spread(losses) if losses.any() else np.zeros(lattice.shape),
        mismatch,
    )


def from_boundary_data(ansatz: Ansatz, lattice: Lattice, nodes: Nodes, scheme: Scheme) -> Start:
    problem, averaged = ansatz.problem, None
    if constant_of(problem.force) is None:
        averaged = average_load(problem, lattice, nodes)
    load = nodes.of(problem.force) if averaged is None else averaged.values
    u = nodes.continued(problem.boundary)
    slopes = scheme.edges.slopes(u, problem.boundary)
    return Start(u, load, scheme.losses(u, slopes), scheme.fluxes(slopes), averaged)


def side_terms(
    ansatz: Ansatz, cuts: Cuts, on_network: bool, z: Array, guess: Function | None
) -> SideTerms:
    """A piece may lie beside its node. A `guess` at z, which has the values `z` at the nodes,
    tells by how much z differs there."""
    problem, pieces = ansatz.problem, cuts.pieces
    assert problem.sides is not None
    least = np.full(cuts.shares.shape, -np.inf)
    if not len(pieces.x):  # the parts slip between the nodes
        return SideTerms(np.zeros_like(least), np.zeros_like(least), least)
    conditions = problem.sides.conditions(pieces.x, pieces.normal)
    if on_network:
        u, _, flux, _ = _network(ansatz, pieces.x)
        unmet = conditions.flux - (flux * pieces.normal).sum(1)
    else:
        u, unmet = values_of(problem.boundary, pieces.x), conditions.flux
    if guess is not None:
        u = u + guess(pieces.x) - torch.from_numpy(z.flat[pieces.nodes])
    np.maximum.at(least.reshape(-1), pieces.nodes, (conditions.obstacle - u).numpy())
    load = cuts.as_load(unmet - conditions.transfer * u)
    return SideTerms(load, cuts.as_load(conditions.transfer), least)


@torch.no_grad()
def _network(ansatz: Ansatz, points: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """u, ∇u [N, d], φ [N, d] and div φ + f."""
    parts = []
    for x in points.split(_ROWS):
        batch = ansatz.prepare(x)
        fields, unit = ansatz(batch), ansatz.unit * batch.scale
        load = (batch.force + fields.divergence) / ansatz.length**2
        vectors = torch.cat([fields.gradient, fields.flux]) / ansatz.length
        parts.append(torch.stack([fields.u, load, *vectors]) * unit)
    whole = torch.cat(parts, 1)
    gradient, flux = whole[2:].T.chunk(2, 1)
    return whole[0], gradient, flux, whole[1]
