"""The default ansatz: one network gives a free function, rested on the obstacles, and a flux.

    w = b + δ·E·e^a·(v + start)        L = δ·E·e^(a + l)·smoothing        u = smooth max(g, w; L)
    φ = e^a·(E·(ψ + m·χ)/C + Σ_k (α_k + m·β_k)·V_k)

with network outputs v, a, l, ψ, χ, α, β, the envelope E, and m from the smooth maximum.
"""

import torch
from torch import Tensor

from deepobstacle.method import activations, features
from deepobstacle.method.ansatz import Ansatz
from deepobstacle.method.batch import Batch, Dual, Fields
from deepobstacle.method.contact import constrain
from deepobstacle.method.features import Features
from deepobstacle.method.jet import LOW_DIMENSION, ForwardJet, Jet, ReverseJet
from deepobstacle.method.network import Network
from deepobstacle.method.settings import ArchitectureSettings
from deepobstacle.method.survey import Survey
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream
from deepobstacle.method.x import X


class SmoothMaxAnsatz(Ansatz):
    def __init__(self, problem: Problem, survey: Survey, settings: ArchitectureSettings, stream: Stream):
        domain = problem.domain
        super().__init__(problem, domain.length, survey.unit)
        d, low = domain.d, domain.d <= LOW_DIMENSION
        self._survey, self._settings = survey, settings
        self._peaks = survey.peaks if settings.features else []
        self._corners = domain.corners if settings.features else ()
        self._decays = settings.envelope and d >= 3 and bool(survey.peaks)
        self._start = survey.peaks[0].sign * X("start", 0.5) if survey.peaks and not survey.background else 0.0
        self._jet = ForwardJet if low else ReverseJet
        self.stretch: Tensor
        self.register_buffer("stretch", domain.length / domain.half_widths, persistent=False)
        self.ellipsoid = self._ellipsoid(stream) if settings.features and not low and X("ell",1) else None
        count = len(self._peaks) + 2 * len(self._corners) + (self.ellipsoid is not None)
        self._groups = {
            "solution": 3,
            "psi": d,
            "alpha": count,
            "chi": d * (settings.kink and low),
            "beta": count * settings.kink,
            "eta": len(problem.obstacles) * settings.multiplier_network,
        }
        widths = [settings.width] * (settings.depth or (X("depth",3) if low else 2))
        activation = activations.by_name(settings.activation, settings.softplus_beta)
        sizes = [d + count, *widths, sum(self._groups.values())]
        self.network = Network(sizes, [activation] * len(widths), stream)
        self._initialise(stream)

    def _ellipsoid(self, stream: Stream) -> features.Ellipsoid:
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
        for layer in middle:
            layer.mul_(X("mid", 1.0))
        last.mul_(0.1)
        if d <= LOW_DIMENSION:
            # Ridges of many steepnesses, each through a point of the domain.
            domain = self.problem.domain
            lo, hi = X("lo", 1.0), X("hi", 6.0)
            steepness = lo * (hi / lo) ** stream.uniform(len(first), 1)
            first[:, :d] = steepness * stream.directions(len(first), d)
            first[:, d:-1] *= X("feat", 1.0)
            through = self._geometry(domain.interior_points(len(first), stream))[1]
            inputs = torch.cat([through["point"] * self.stretch[:, None], through["values"]])
            first[:, -1] = -(first[:, :-1] * inputs.T).sum(1)
        else:
            first[:, :d] *= X("hx", 1.0)
            first[:, d:-1] = stream.normal(len(first), first.shape[1] - d - 1) * X("hf", 0.5)
            first[:, -1] = stream.normal(len(first)) * X("hb", 0.5)
        if self._start:
            last[3 + d : 3 + d + len(self._peaks), -1] += abs(self._start)

    def _geometry(self, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        domain = self.problem.domain
        if self._decays:
            scale, decay = features.envelope(x, self._survey, domain)
        else:
            scale, decay = torch.ones_like(x[:, 0]), torch.zeros_like(x.T)
        surrogate, slope = with_gradient(domain.surrogate, x)
        surrogate = surrogate.relu()
        parts = [features.no_features(x)]
        parts += [features.peak_features(x, p, self.length, self.unit * scale) for p in self._peaks]
        parts += [features.corner_features(x, c, self.length, scale) for c in self._corners]
        return scale, vars(features.join(parts)) | {
            "point": (x - domain.center.to(x)).T / self.length,
            "surrogate": surrogate,
            "surrogate_gradient": self.length * slope.T + surrogate * decay,  # ∇(δE)/E
            "decay": decay,
        }

    def forward(self, batch: Batch, flux: bool = True, constrained: bool = True) -> Fields:
        extra = batch.extra
        known = Features(extra["values"], extra["gradients"], extra["fields"], extra["divergences"])
        if self.ellipsoid is not None:
            trained = self.ellipsoid(extra["point"], X("ev",1.0) / self.friedrichs, extra["decay"])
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
        if not constrained:
            return Fields(*w)
        ratio = l.exp() * self._settings.smoothing
        width = Dual(ratio * size, ratio * torch.addcmul(size_gradient, size, l_gradient))
        contact = constrain(w, batch.obstacles, width)
        fields = Fields(*contact.u, buried=contact.buried)
        if flux:
            vector, divergence = self._flux(jet, known, extra["decay"], contact.touch)
            fields.flux = amplitude * vector
            fields.divergence = amplitude * (divergence + (a_gradient * vector).sum(0))
            if self._settings.multiplier_network:
                squares = jet.values["eta"].square() * (amplitude / self.friedrichs**2)
                fields.multiplier = sum(s * eta for s, eta in zip(batch.obstacles, squares, strict=True))  # type: ignore[assignment]
        return fields

    def _flux(self, jet: Jet, known: Features, decay: Tensor, touch: Dual) -> tuple[Tensor, Tensor]:
        """φ and div φ, before the factor e^a."""
        vector, divergence = jet.values["psi"], jet.divergence("psi")
        if self._groups["chi"]:
            chi = jet.values["chi"]
            vector = torch.addcmul(vector, touch.value, chi)
            divergence = torch.addcmul(divergence, touch.value, jet.divergence("chi"))
            divergence = divergence + (touch.gradient * chi).sum(0)
        if self._decays:
            divergence = divergence + (decay * vector).sum(0)
        size = X("psi", 1.0) / (self.friedrichs * len(vector) ** 0.5)
        vector, divergence = size * vector, size * divergence
        if not self._groups["alpha"]:
            return vector, divergence
        alpha = jet.values["alpha"]
        if self._groups["beta"]:
            beta = jet.values["beta"]
            alpha = torch.addcmul(alpha, touch.value, beta)
            slopes = jet.gradient("alpha", plus=(touch.value, "beta"))
            slopes = torch.addcmul(slopes, beta[:, None], touch.gradient)
        else:
            slopes = jet.gradient("alpha")
        spread = torch.addcmul((slopes * known.fields).sum(1), alpha, known.divergences)
        return vector + (alpha[:, None] * known.fields).sum(0), divergence + spread.sum(0)
