"""The default ansatz: one network gives a free function, rested on the obstacles, and a flux.

    w = b + δ·E·e^a·(v + start)        L = δ·E·e^(a + l)·smoothing        u = smooth max(g, w; L)
    φ = e^a·(E·ψ·size + Σ_k α_k·V_k)

with network outputs v, a, l, ψ, α, the envelope E and the features' fields V_k.
docs/method.md explains each part.
"""

import torch
from torch import Tensor

from deepobstacle.method.ansatz import features
from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch, Dual, Fields
from deepobstacle.method.ansatz.contact import constrain
from deepobstacle.method.ansatz.features import Features
from deepobstacle.method.ansatz.profiles import BoxProfiles
from deepobstacle.method.networks import activations
from deepobstacle.method.networks.jet import LOW_DIMENSION, ForwardJet, Jet, ReverseJet
from deepobstacle.method.networks.network import Network
from deepobstacle.method.settings import ArchitectureSettings
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.domains import Box
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream


class SmoothMaxAnsatz(Ansatz):
    def __init__(
        self, problem: Problem, survey: Survey, settings: ArchitectureSettings, stream: Stream
    ):
        domain = problem.domain
        super().__init__(problem, domain.length, survey.unit)
        d, low = domain.d, domain.d <= LOW_DIMENSION
        self._survey, self._settings = survey, settings
        self._peaks = survey.peaks if settings.features else []
        self._corners = domain.corners if settings.features else ()
        self._decays = settings.envelope and d >= 3 and bool(survey.peaks)
        # Where peaks alone drive the solution, w starts halfway up to them.
        self._start = survey.peaks[0].sign * 0.5 if survey.peaks and not survey.background else 0.0
        self._psi_size = (2.0 if low else 1.0) / (self.friedrichs * d**0.5)
        self._jet = ForwardJet if low else ReverseJet
        self.stretch: Tensor
        self.register_buffer("stretch", domain.length / domain.half_widths, persistent=False)
        self.ellipsoid = self._ellipsoid() if settings.features and not low else None
        count = len(self._peaks) + 2 * len(self._corners) + (self.ellipsoid is not None)
        self._profiles = None
        if settings.features and not low and isinstance(domain, Box):
            self._profiles = BoxProfiles(domain)
        count += 2 * (self._profiles is not None)
        self._groups = {
            "solution": 3,
            "psi": d,
            "alpha": count,
            "profiles": 2 * (self._profiles is not None),
            "eta": len(problem.obstacles) * settings.multiplier_network,
        }
        widths = [settings.width] * (settings.depth or (3 if low else 2))
        activation = activations.by_name(settings.activation, settings.softplus_beta)
        sizes = [d + count, *widths, sum(self._groups.values())]
        first = activations.sine if low else activation
        self.network = Network(sizes, [first] + [activation] * (len(widths) - 1), stream)
        self._initialise(stream)

    def _ellipsoid(self) -> features.Ellipsoid:
        domain = self.problem.domain
        if self._peaks:
            center, radius = self._peaks[0].center, self._peaks[0].radius
        else:
            x = domain.interior_points(256, Stream(0, "ellipsoid"))
            center, radius = domain.center, float((x - domain.center).norm(dim=1).median())
        return features.Ellipsoid((center - domain.center) / self.length, radius / self.length)

    @torch.no_grad()
    def _initialise(self, stream: Stream) -> None:
        first, *middle, last = self.network.layers
        d = len(self.stretch)
        last.mul_(0.1)
        if d <= LOW_DIMENSION:
            for layer in middle:
                layer.mul_(3)
            # Waves from the gentlest to a little beyond the data's own, each with a node inside.
            domain = self.problem.domain
            highest = min(max(6.0, 1.5 * self._survey.frequency), 150.0)
            frequencies = highest ** stream.uniform(len(first), 1)
            first[:, :d] = frequencies * stream.directions(len(first), d)
            through = self._geometry(domain.interior_points(len(first), stream))[1]
            inputs = torch.cat([through["point"] * self.stretch[:, None], through["values"]])
            first[:, -1] = -(first[:, :-1] * inputs.T).sum(1)
        else:
            first[:, d:-1] = stream.normal(len(first), first.shape[1] - d - 1) * 0.5
            first[:, -1] = stream.normal(len(first)) * 0.5
        row = self._groups["solution"] + self._groups["psi"]
        last[row : row + len(self._peaks), -1] += abs(self._start)  # the flux that goes with it

    def _local_length(self, x: Tensor, poincare: Tensor) -> Tensor:
        """About five times the distance from a peak, where that is less than C."""
        inverse = poincare**-2
        for peak in self._peaks:
            squared = peak.radius**2 + (x - peak.center.to(x)).square().sum(1)
            inverse = inverse + self.length**2 / (30 * squared)
        return inverse.rsqrt()

    def _geometry(self, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        domain = self.problem.domain
        if self._decays:
            scale, decay = features.envelope(x, self._survey, domain)
        else:
            scale, decay = torch.ones_like(x[:, 0]), torch.zeros_like(x.T)
        surrogate, slope = with_gradient(domain.surrogate, x)
        surrogate = surrogate.relu()
        # What decays like r^(2−d) feels the boundary only within about R/d of it.
        power = (domain.d - 2) / domain.steepness
        if self._decays and not self._survey.background and power > 1:
            rest = (1 - surrogate).relu()
            surrogate, slope = 1 - rest**power, slope * (power * rest ** (power - 1))[:, None]
        parts = [features.no_features(x)]
        parts += [features.peak_features(x, p, self.length, self.unit * scale) for p in self._peaks]
        parts += [features.corner_features(x, c, self.length, scale) for c in self._corners]
        extra = {}
        if self._profiles is not None:
            values, gradients, laplacians = self._profiles(x, self.dtype)
            parts.append(features.profile_features(values, gradients, laplacians, decay))
            extra = {"profiles": values, "profile_gradients": gradients + values[:, None] * decay}
        return scale, extra | vars(features.join(parts)) | {
            "point": (x - domain.center.to(x)).T / self.length,
            "surrogate": surrogate,
            "surrogate_gradient": self.length * slope.T + surrogate * decay,  # ∇(δE)/E
            "decay": decay,
        }

    def forward(self, batch: Batch, flux: bool = True, constrained: bool = True) -> Fields:
        extra = batch.extra
        known = Features(extra["values"], extra["gradients"], extra["fields"], extra["divergences"])
        if self.ellipsoid is not None:
            trained = self.ellipsoid(extra["point"], 1 / self.friedrichs, extra["decay"])
            known = features.join([known, trained])
        inputs = torch.cat([extra["point"] * self.stretch[:, None], known.values])
        jet = self._jet(self.network(inputs), self._groups, self.stretch, known.gradients)
        v, a, l = jet.values["solution"]  # noqa: E741
        v_gradient, a_gradient, l_gradient = jet.gradient("solution")
        amplitude = a.exp()
        # δ·E·e^a, and its gradient
        size = extra["surrogate"] * amplitude
        size_gradient = torch.addcmul(amplitude * extra["surrogate_gradient"], size, a_gradient)
        v = v + self._start
        w = Dual(
            torch.addcmul(batch.boundary.value, size, v),
            torch.addcmul(batch.boundary.gradient, size, v_gradient).addcmul(v, size_gradient),
        )
        if self._profiles is not None:
            w = _with_profiles(w, jet, extra, amplitude, a_gradient)
        if not constrained:
            return Fields(*w)
        ratio = l.exp() * self._settings.smoothing
        width = Dual(ratio * size, ratio * torch.addcmul(size_gradient, size, l_gradient))
        u, buried = constrain(w, batch.obstacles, width)
        fields = Fields(*u, buried=buried)
        if flux:
            vector, divergence = self._flux(jet, known, extra["decay"])
            fields.flux = amplitude * vector
            fields.divergence = amplitude * (divergence + (a_gradient * vector).sum(0))
            if self._settings.multiplier_network:
                squares = jet.values["eta"].square() * (amplitude / self.friedrichs**2)
                parts = [s * eta for s, eta in zip(batch.obstacles, squares, strict=True)]
                fields.multiplier = sum(parts[1:], parts[0])
        return fields

    def _flux(self, jet: Jet, known: Features, decay: Tensor) -> tuple[Tensor, Tensor]:
        """φ and div φ, before the factor e^a."""
        vector, divergence = jet.values["psi"], jet.divergence("psi")
        if self._decays:
            divergence = divergence + (decay * vector).sum(0)
        vector, divergence = self._psi_size * vector, self._psi_size * divergence
        if not self._groups["alpha"]:
            return vector, divergence
        alpha = jet.values["alpha"]
        spread = torch.addcmul(
            (jet.gradient("alpha") * known.fields).sum(1), alpha, known.divergences
        )
        return vector + (alpha[:, None] * known.fields).sum(0), divergence + spread.sum(0)


def _with_profiles(
    w: Dual, jet: Jet, extra: dict[str, Tensor], amplitude: Tensor, a_gradient: Tensor
) -> Dual:
    """w + E·e^a·Σ y_j·(profile j)."""
    shapes, y = extra["profiles"], jet.values["profiles"]
    total = (shapes * y).sum(0)
    slope = torch.addcmul(
        shapes[:, None] * jet.gradient("profiles"), y[:, None], extra["profile_gradients"]
    )
    slope = torch.addcmul(slope.sum(0), total, a_gradient)
    return Dual(
        torch.addcmul(w.value, amplitude, total), torch.addcmul(w.gradient, amplitude, slope)
    )
