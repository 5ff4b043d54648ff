"""One network gives a free function, rested on the obstacles, and a flux.

    w = b + E·e^a·(δ·(v + start) + Σ_j y_j·S_j)        L = δ·E·e^(a + l)·smoothing
    u = smooth max(g, w; L)                            φ = e^a·(E·ψ·size + Σ_k α_k·V_k)

with network outputs v, a, l, ψ, α, y, the envelope E, and the features' fields V_k and shapes S_j.
docs/method.md explains each part. Stored weights depend on these formulas.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch, Dual, Fields
from deepobstacle.method.ansatz.contact import constrain
from deepobstacle.method.ansatz.envelope import envelope
from deepobstacle.method.ansatz.thin import Thin, rest_on_part, thin_at, width_above
from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.method.features.medium import Medium, has_smooth_diffusion
from deepobstacle.method.features.potential import Potential
from deepobstacle.method.networks import activations
from deepobstacle.method.networks.jet import LOW_DIMENSION, ForwardJet, Jet, ReverseJet
from deepobstacle.method.networks.network import Network
from deepobstacle.method.settings import ArchitectureSettings
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.constants import placed
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

# The highest starting frequency of the first layer's sines, in radians for each `length`.
_OVERTONE = 1.5  # times the data's own, since the contact sharpens it
_LEAST_FREQUENCY = 6.0  # two waves across the domain
_MOST_FREQUENCY = 150.0  # a step's points cannot resolve more
_QUIET_START = 0.1  # the last layer's share of the usual starting weights, so that w starts near b
_MIDDLE_GAIN = 3  # keeps the sines' variance through the layers that follow


@dataclass
class Geometry:
    point: Tensor  # from the domain's centre, [d, N]
    surrogate: Dual  # δ, and ∇(δE)/E
    decay: Tensor  # ∇log E, [d, N]
    inputs: Inputs
    shapes: Shapes
    thin: list[Thin]  # the obstacles of the boundary's parts
    conductivity: Dual | None  # a factor of the flux


class SmoothMaxAnsatz(Ansatz):
    def __init__(
        self,
        problem: Problem,
        survey: Survey,
        features: Mapping[str, Feature],
        frame: tuple[Tensor, Tensor],
        settings: ArchitectureSettings,
        stream: Stream,
    ):
        """Features with weights come last, and are stored under their names. `frame` is the centre
        and the half-widths of the box that the network sees as [−1, 1]ᵈ."""
        domain = problem.domain
        super().__init__(problem, domain.length, survey.unit, survey.coercivity)
        d = self._d = problem.space.d
        low, self._has_medium = d <= LOW_DIMENSION, has_smooth_diffusion(problem)
        self._survey, self._settings = survey, settings
        self._features = list(features.values())
        for name, feature in features.items():
            self.add_module(name, feature)
        self._decays = settings.envelope and d >= 3 and bool(survey.peaks)
        self._potentials = {
            index: Potential(peak, domain.reach(peak.center))
            for index, peak in enumerate(survey.peaks)
            if peak.axes is not None
        }
        # Where peaks alone drive the solution, w starts halfway up to them.
        self._start = survey.peaks[0].sign * 0.5 if survey.peaks and not survey.background else 0.0
        self._psi_size = (2.0 if low else 1.0) / (self.friedrichs * d**0.5)
        self._jet = ForwardJet if low else ReverseJet
        self.stretch: Tensor
        self.shift: Tensor
        (middle, half_widths), stored = frame, settings.ansatz != "smooth_max"
        self.register_buffer("stretch", domain.length / half_widths, persistent=stored)
        self.register_buffer("shift", (middle - domain.center) / domain.length, persistent=stored)
        self._groups = {
            "solution": 3,
            "psi": d,
            "alpha": sum(feature.inputs for feature in self._features),
            "shapes": sum(feature.shapes for feature in self._features),
            "eta": len(problem.obstacles) * settings.multiplier_network,
        }
        widths = [settings.width] * (settings.depth or (3 if low else 2))
        activation = activations.by_name(settings.activation, settings.softplus_beta)
        sizes = [domain.d + self._groups["alpha"], *widths, sum(self._groups.values())]
        first = activations.sine if low else activation
        self.network = Network(sizes, [first] + [activation] * (len(widths) - 1), stream)
        self._initialise(stream)

    @torch.no_grad()
    def _initialise(self, stream: Stream) -> None:
        first, *middle, last = self.network.layers
        d = len(self.stretch)
        last.mul_(_QUIET_START)
        if self._d <= LOW_DIMENSION:
            for layer in middle:
                layer.mul_(_MIDDLE_GAIN)
            # Waves from the gentlest to the highest, each with a node inside.
            wanted = _OVERTONE * self._survey.frequency
            highest = min(max(_LEAST_FREQUENCY, wanted), _MOST_FREQUENCY)
            frequencies = highest ** stream.uniform(len(first), 1)
            first[:, :d] = frequencies * stream.directions(len(first), d)
            through = self._geometry(self.problem.domain.interior_points(len(first), stream))[1]
            inputs = self._inputs(through.point, through.inputs)
            first[:, -1] = -(first[:, :-1] * inputs.T).sum(1)
        else:
            first[:, d:-1] = stream.normal(len(first), first.shape[1] - d - 1) * 0.5
            first[:, -1] = stream.normal(len(first)) * 0.5
        row = self._groups["solution"] + self._groups["psi"]
        for feature in self._features:
            last[row : row + feature.inputs, -1] += abs(self._start) * feature.starts_in_flux
            row += feature.inputs

    def _inputs(self, point: Tensor, known: Inputs) -> Tensor:
        return torch.cat([(point - self.shift[:, None]) * self.stretch[:, None], known.values])

    def _local_length(self, x: Tensor, poincare: Tensor) -> Tensor:
        narrowness = sum(feature.narrowness(x) for feature in self._features)
        return (poincare**-2 + self.length**2 * narrowness).rsqrt()

    def _geometry(self, x: Tensor) -> tuple[Tensor, Geometry]:
        domain = self.problem.domain
        if self._decays:
            scale, decay = envelope(x, self._survey, domain, self._potentials)
        else:
            scale, decay = torch.ones_like(x[:, 0]), torch.zeros_like(x.T)
        surrogate, slope = with_gradient(domain.surrogate, x)
        surrogate = surrogate.relu()
        thin = []
        if self.problem.sides is not None:
            delta, unit = Dual(surrogate, self.length * slope.T), self.unit * scale
            thin = [
                thin_at(o, x, self._d, delta, self.length, unit)
                for o in self.problem.sides.obstacles
            ]
        # What decays like r^(2−d) feels the boundary only within about R/d of it.
        power = (domain.d - 2) / domain.steepness
        if self._decays and not self._survey.background and power > 1:
            rest = (1 - surrogate).relu()
            surrogate, slope = 1 - rest**power, slope * (power * rest ** (power - 1))[:, None]
        medium = Medium.at(self.problem.operator, x) if self._has_medium else None
        site = Site(x, self.length, self.unit, scale, decay, self.dtype, medium)
        parts = [feature.fixed(site) for feature in self._features]
        return scale, Geometry(
            point=(x - placed(domain.center, x)).T / self.length,
            surrogate=Dual(surrogate, self.length * slope.T + surrogate * decay),
            decay=decay,
            inputs=Inputs.join([Inputs.none(x), *(inputs for inputs, _ in parts)]),
            shapes=Shapes.join([Shapes.none(x), *(shapes for _, shapes in parts)]),
            thin=thin,
            conductivity=Dual(medium.size, medium.slope.T * self.length) if medium else None,
        )

    def forward(self, batch: Batch, flux: bool = True, constrained: bool = True) -> Fields:
        geometry: Geometry = batch.geometry
        known, surrogate = geometry.inputs, geometry.surrogate
        for feature in self._features:
            if (trained := feature.trained(geometry.point, geometry.decay)) is not None:
                known = Inputs.join([known, trained])
        inputs = self._inputs(geometry.point, known)
        jet = self._jet(self.network(inputs), self._groups, self.stretch, known.gradients)
        v, a, l = jet.values["solution"]  # noqa: E741
        v_gradient, a_gradient, l_gradient = jet.gradient("solution")
        amplitude = a.exp()
        # δ·E·e^a, and its gradient
        size = surrogate.value * amplitude
        size_gradient = torch.addcmul(amplitude * surrogate.gradient, size, a_gradient)
        v = v + self._start
        w = Dual(
            torch.addcmul(batch.boundary.value, size, v),
            torch.addcmul(batch.boundary.gradient, size, v_gradient).addcmul(v, size_gradient),
        )
        if self._groups["shapes"]:
            w = _with_shapes(w, jet, geometry.shapes, amplitude, a_gradient)
        if not constrained:
            return Fields(*w)
        ratio = l.exp() * self._settings.smoothing
        width = Dual(ratio * size, ratio * torch.addcmul(size_gradient, size, l_gradient))
        u, buried = _rested(w, batch, Dual(size, size_gradient), width)
        fields, d = Fields(*u, buried=buried), self._d
        if d < len(u.gradient):
            fields.gradient, fields.rate, a_gradient = u.gradient[:d], u.gradient[d], a_gradient[:d]
        if flux:
            vector, divergence = self._flux(jet, known, geometry.decay)
            if (conductivity := geometry.conductivity) is not None:
                divergence = conductivity.value * divergence + (conductivity.gradient * vector).sum(
                    0
                )
                vector = conductivity.value * vector
            fields.flux = amplitude * vector
            fields.divergence = amplitude * (divergence + (a_gradient * vector).sum(0))
            if self._groups["eta"]:
                squares = jet.values["eta"].square() * (amplitude / self.friedrichs**2)
                parts = [s * eta for s, eta in zip(batch.obstacles, squares, strict=True)]
                fields.multiplier = sum(parts[1:], parts[0])
        return fields

    def _flux(self, jet: Jet, known: Inputs, decay: Tensor) -> tuple[Tensor, Tensor]:
        """φ and div φ, before the factor e^a."""
        vector, divergence = jet.values["psi"], jet.divergence("psi")
        if self._decays:
            divergence = divergence + (decay * vector).sum(0)
        vector, divergence = self._psi_size * vector, self._psi_size * divergence
        if not self._groups["alpha"]:
            return vector, divergence
        alpha, slopes, fields = jet.values["alpha"], jet.gradient("alpha"), known.fields
        if self._d < len(decay):
            slopes, fields = slopes[:, : self._d], fields[:, : self._d]
        spread = torch.addcmul((slopes * fields).sum(1), alpha, known.divergences)
        return vector + (alpha[:, None] * fields).sum(0), divergence + spread.sum(0)


def _rested(w: Dual, batch: Batch, size: Dual, width: Dual) -> tuple[Dual, Tensor]:
    """On the obstacles of the boundary's parts, and then on the domain's."""
    for thin in batch.geometry.thin:
        w = rest_on_part(w, thin, size, width)
    for thin in batch.geometry.thin if -1 in batch.obstacles else ():
        width = width_above(thin, batch.obstacles[-1], size, width)
    return (
        constrain(w, batch.obstacles, width) if batch.obstacles else (w, torch.zeros_like(w.value))
    )


def _with_shapes(w: Dual, jet: Jet, shapes: Shapes, amplitude: Tensor, a_gradient: Tensor) -> Dual:
    """w + E·e^a·Σ y_j·S_j."""
    y = jet.values["shapes"]
    total = (shapes.values * y).sum(0)
    slope = torch.addcmul(
        shapes.values[:, None] * jet.gradient("shapes"), y[:, None], shapes.gradients
    )
    slope = torch.addcmul(slope.sum(0), total, a_gradient)
    return Dual(
        torch.addcmul(w.value, amplitude, total), torch.addcmul(w.gradient, amplitude, slope)
    )
