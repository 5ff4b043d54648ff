"""Finite volumes for −div(A∇z) + b·∇z + c·z, with n·A∇z + transfer·z on the parts with a flux."""

import numpy as np

from deepobstacle.method.grid.edges import Edges
from deepobstacle.method.grid.lattice import Array, Lattice, extended
from deepobstacle.method.grid.medium import Medium
from deepobstacle.method.grid.nodes import Nodes
from deepobstacle.method.grid.solver import Stiffness, probed
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem

_TETHER = 1e-8  # times 1/length², a reaction that keeps a matrix with fluxes alone regular
_CLOSED = 0.02  # through a wall that is no more open, the flux says little and costs little


class Scheme:
    def __init__(self, problem: Problem, lattice: Lattice, nodes: Nodes):
        operator, cuts, d = problem.operator, nodes.cuts, lattice.d
        self._lattice, self._nodes, self._length = lattice, nodes, problem.domain.length
        self.edges = Edges(problem, lattice, nodes)
        self.medium = Medium(problem, lattice, nodes) if operator.diffusion else None
        one = np.ones([1] * d)
        self._along = self.medium.along if self.medium else [one] * d
        self._tilts = self.medium.tilts if self.medium else [{}] * d
        self._apertures = cuts.apertures if cuts else [one] * d
        self.shares: Array = cuts.shares if cuts else one
        self._reaction = None if operator.reaction is None else nodes.of(operator.reaction)
        self._drifts: list[tuple[Array, Array]] = []
        if operator.velocity is not None or any(self._tilts):
            self._central = [self._central_weights(i) for i in range(d)]
        if operator.velocity is not None:
            velocity = values_of(operator.velocity, nodes.x).expand(-1, d)
            self._drifts = [self._upwinded(i, nodes.spread(b)) for i, b in enumerate(velocity.T)]

    def _central_weights(self, i: int) -> tuple[Array, Array]:
        """Of the slopes on the edges before and after each node, for the slope at it."""
        before, after = self._lattice.beside(i, self._apertures[i] / self.edges.lengths[i])
        total = (before + after).clip(1e-300)
        return before / total, after / total

    def _upwinded(self, i: int, velocity: Array) -> tuple[Array, Array]:
        """The same times the velocity, leaning upstream just enough that nothing oscillates."""
        lattice, forwards = self._lattice, velocity > 0
        conducts = self._along[i] * self._apertures[i] * np.ones_like(self.edges.lengths[i])
        before, after = lattice.beside(i, conducts)
        most = np.where(forwards, after, before) / (lattice.widths(i) * self.shares.clip(_CLOSED))
        speed = np.abs(velocity)
        down = np.minimum(speed * np.where(forwards, *self._central[i][::-1]), most)
        up = (speed - down) * (np.where(forwards, before, after) > 0)
        return np.where(forwards, up, -down), np.where(forwards, down, -up)

    def _weighted(self, i: int, weights: tuple[Array, Array], slopes: list[Array]) -> Array:
        before, after = self._lattice.beside(i, slopes[i])
        return weights[0] * before + weights[1] * after

    def _tilted(self, i: int, slopes: list[Array]) -> Array:
        """The slope along axis i that the slopes across it are worth."""
        (first, second), free = self._lattice.ends(i), self._nodes.free
        total = np.zeros(free.shape)
        for j, tilt in self._tilts[i].items():
            total += free * tilt * self._weighted(j, self._central[j], slopes)
        return (total[first] + total[second]) / (1 + (free[first] & free[second]))

    def fluxes(self, slopes: list[Array]) -> list[Array]:
        """A∇z on the edges."""
        return [
            along * (slope + self._tilted(i, slopes) if self._tilts[i] else slope)
            for i, (along, slope) in enumerate(zip(self._along, slopes, strict=True))
        ]

    def _carried(self, slopes: list[Array]) -> Array:
        terms = (self._weighted(i, drift, slopes) for i, drift in enumerate(self._drifts))
        return sum(terms, np.zeros(self._lattice.shape))

    def losses(self, z: Array, slopes: list[Array]) -> Array:
        """b·∇z + c·z at the nodes."""
        return self._carried(slopes) + (0 if self._reaction is None else self._reaction * z)

    def outflow(self, fluxes: list[Array]) -> Array:
        """The divergence, without what passes the boundary."""
        return self._lattice.divergence(
            [a * q for a, q in zip(self._apertures, fluxes, strict=True)]
        )

    def stiffness(self, transfer: Array | None) -> Stiffness:
        """`transfer` is spread over the cells."""
        lattice, lengths = self._lattice, self.edges.lengths
        open_ = [a * b for a, b in zip(self._along, self._apertures, strict=True)]
        sink = None if self._reaction is None else self.shares * self._reaction
        if transfer is not None:
            sink = transfer + _TETHER / self._length**2 + (0 if sink is None else sink)

        def others(z: Array) -> Array:
            slopes = [np.diff(z, axis=i) / length for i, length in enumerate(lengths)]
            total = self.shares * self._carried(slopes)
            if any(self._tilts):
                total -= lattice.divergence(
                    [a * self._tilted(i, slopes) for i, a in enumerate(open_)]
                )
            return total * lattice.volumes

        rest = None
        if self._drifts or any(self._tilts):
            rest = probed(others, lattice.shape, diagonals=any(self._tilts))
        return Stiffness(lattice, self._nodes.free, lengths, open_, sink, rest)

    def balanced(self, fluxes: list[Array], load: Array) -> list[Array]:
        """From fluxes on the edges of the free nodes, the nearest ones with div q + load = 0 at
        each node whose hat function meets the domain."""
        lattice, free, whole = self._lattice, self._nodes.free, []
        for i, flux in enumerate(fluxes):
            first, second = lattice.ends(i)
            known = (free[first] | free[second]) & (self._apertures[i] > _CLOSED)
            whole.append(extended(flux, known))
        cheap = [a / b.clip(_CLOSED) for a, b in zip(self._along, self._apertures, strict=True)]
        lengths = [lattice.lengths(i) for i in range(lattice.d)]
        stiffness = Stiffness(lattice, self._nodes.covered, lengths, cheap)
        slopes = stiffness.slopes(stiffness.solve(lattice.divergence(whole) + load, tolerance=1e-7))
        return [flux + a * slope for flux, a, slope in zip(whole, cheap, slopes, strict=True)]
