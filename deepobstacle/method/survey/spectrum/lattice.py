"""Estimates for d ≤ 3, by finite volumes in which every doubt lowers the eigenvalues."""

import math

import numpy as np
import torch
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.linalg import LinearOperator, SuperLU, eigsh, splu
from torch import Tensor

from deepobstacle.method.survey.spectrum.extremes import lows_of
from deepobstacle.method.survey.spectrum.floors import Floors, half_divergence, least_diffusion
from deepobstacle.method.survey.spectrum.form import Constants, Form, UnresolvedError
from deepobstacle.method.survey.spectrum.mesh import Mesh
from deepobstacle.method.survey.spectrum.rim import at_times, surfaces, transfers_at
from deepobstacle.method.survey.spectrum.separable import Array
from deepobstacle.problem.formula import enclose
from deepobstacle.problem.parts.sides import Surface
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_MARGIN = 0.85  # of A and of a positive τ̃
_SURFACE_POINTS = 8192
_SAMPLES = 6  # in a cell, of a function that has no enclosure
_ITERATIONS = 24
_UNSEEN = 0.1  # of the boundary may be out of the nodes' sight, in tips and corners
_FIN = 0.15  # of the domain's length: the longest way from the boundary to a node


class OnLattice(Form):
    def __init__(self, problem: Problem, floors: Floors):
        self._problem, self._floors, self._mesh = problem, floors, Mesh(problem.whole)
        mesh, stream = self._mesh, Stream(0, "lattice")
        diffusion, reaction = self._coefficients(stream)
        self._diffusion = _MARGIN * diffusion
        self._masses, self._fin = mesh.masses.numpy(), 0.0
        held, areas = reaction * mesh.masses, torch.zeros_like(reaction)
        fluxes, values = surfaces(problem, _SURFACE_POINTS, stream)
        if values is not None:
            held = held + self._through(values, torch.full_like(values.log_weight, torch.inf))[0]
        if fluxes is not None:
            passed, areas = self._through(fluxes, transfers_at(problem, fluxes))
            held = held + passed
        self._areas = areas.numpy()
        joins = (2 * mesh.widths / (mesh.spacing / self._diffusion[mesh.edges]).sum(0)).numpy()
        half = coo_array((joins, tuple(mesh.edges.numpy())), (len(held), len(held)))
        self._matrix = diags_array(held.numpy() + (half + half.T).sum(0)) - half - half.T

    def _coefficients(self, stream: Stream) -> tuple[Tensor, Tensor]:
        """The least A and c̃ on each cell. If no cell has a floor's value, all are lowered."""
        problem, floors, mesh = self._problem, self._floors, self._mesh
        centers = at_times(problem, mesh.x, _SAMPLES)
        moves = torch.zeros_like(centers)
        moves[..., : mesh.x.shape[1]] = (
            stream.uniform(_SAMPLES, *mesh.x.shape) - 0.5
        ) * mesh.spacing
        inside = problem.domain.inside((centers + moves).flatten(0, 1)).view(_SAMPLES, -1, 1)
        samples = centers + moves * inside
        lower, upper = centers[0].clone(), centers[-1].clone()
        lower[:, : mesh.x.shape[1]] -= mesh.spacing / 2
        upper[:, : mesh.x.shape[1]] += mesh.spacing / 2
        # Samples would let the flow through a thin sheet that insulates.
        enclosure = enclose(least_diffusion(problem), lower, upper)
        diffusion = torch.zeros_like(mesh.masses) if enclosure is None else enclosure.low
        diffusion = diffusion.clamp_min(floors.diffusion.value)
        half = values_of(half_divergence(problem), samples.flatten(0, 1))
        reaction = -half.nan_to_num(floors.spreading).view(_SAMPLES, -1).amax(0)
        if problem.operator.reaction is not None:
            reaction = reaction + lows_of(problem.operator.reaction, lower, upper, samples)
        reaction = reaction.clamp_min(floors.reaction.value)
        return (
            diffusion * (floors.diffusion.value / diffusion.min()),
            reaction + (floors.reaction.value - reaction.min()),
        )

    def _through(self, surface: Surface, transfer: Tensor) -> tuple[Tensor, Tensor]:
        """For each node: what it loses through the boundary, and the area of that. The way to the
        boundary is a resistance in series, so that a value becomes a transfer of about A/h."""
        mesh, whole = self._mesh, self._problem.whole
        nodes, way, seen = mesh.tie(surface)
        areas = surface.log_weight.exp()
        if transfer.isfinite().all():
            self._fin = float((way * (areas > 0)).max())
            if areas @ (~seen).double() > _UNSEEN * areas.sum() or self._fin > _FIN * whole.length:
                place = whole.show(surface.x[(way * ~seen * (areas > 0)).argmax()])
                raise UnresolvedError(f"it is too thin at {place}")
        resistance = (way + mesh.spacing / 4) / self._diffusion[nodes]
        lost = seen / (1 / (_MARGIN * transfer.relu()) + resistance)
        gained = transfer.clamp_max(0) / (1 + transfer.clamp_max(0) * resistance).clamp_min(1e-6)

        def summed(values: Tensor) -> Tensor:
            return nodes.bincount(values * areas, len(mesh.x))

        # A rippled boundary has much area, and takes no more than a flat one could.
        most = 2 * whole.d * self._diffusion * mesh.spacing ** (whole.d - 2)
        return summed(lost).minimum(most) + summed(gained), summed(torch.ones_like(areas))

    def _factors(self, shift: float) -> SuperLU:
        matrix = csc_array(self._matrix + diags_array(shift * self._masses))
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def constants(self, shift: float) -> Constants | None:
        least = _MARGIN * self._floors.diffusion.value
        rounding = 1e-9 * least / self._problem.space.length**2
        factors = self._factors(shift - rounding)
        inner = _least(factors, self._masses)
        if inner is None:
            return None
        side = _least(factors, self._areas) if self._areas.any() else math.inf
        if side is None:
            return None
        # What lies between the boundary and the nodes gives way too, like a fin of that length.
        depth = max(self._fin, self._mesh.spacing)
        own = max(0.0, min(inner, self._floors.reaction.value + shift))
        rest = inner - own
        inner = own + rest / (1 + rest * depth**2 / least)
        return Constants(inner, 1 / (1 / side + depth / least))

    def second(self) -> float:
        shift = self._floors.diffusion.value / self._problem.space.length**2 / 100
        solver = LinearOperator(self._matrix.shape, self._factors(shift).solve)
        start = Stream(0, "second").uniform(len(self._masses)).numpy()
        masses = diags_array(self._masses)
        values = eigsh(self._matrix, 2, masses, -shift, v0=start, OPinv=solver, tol=1e-4)[0]
        return float(values.max())


def _least(factors: SuperLU, masses: Array) -> float | None:
    """A matrix with no positive entry off its diagonal is positive definite if it has a positive
    solution for a positive load. The least ratio of load to solution is then below its spectrum."""
    state, loaded = np.ones_like(masses), masses > 0
    for _ in range(_ITERATIONS):
        before = state / state.max() + 1e-200
        state = factors.solve(masses * before)
        if not (state[loaded] > 0).all():
            return None
    return float((before[loaded] / state[loaded]).min())
