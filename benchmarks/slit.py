"""Other readings of the paper's slit experiment: python -m benchmarks.slit [--points N] [NAME ...].

arXiv:2508.19412 reports L_N = 42.46. Each reading changes what the text leaves open, and keeps its
10,000 steps of Adam. Results stay in outputs/benchmarks/slit and are used again.
"""

import argparse
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from benchmarks.harness import kept, table
from deepobstacle.method.networks import activations
from deepobstacle.method.networks.network import Network
from deepobstacle.problem.domains.slit import Slit
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.streams import Stream

STEPS = 10_000
POSITIVE = {
    "square": lambda t: (t.square(), 2 * t),
    "relu": activations.relu,
    "abs": lambda t: (t.abs(), t.sign()),
}


@dataclass(frozen=True)
class Reading:
    widths: tuple[int, ...] = (100, 105, 85)  # of η
    step_layer: int | None = 2
    window: tuple[float, float] = (0.0, 0.5)  # where the step's estimator has a slope
    start: str = "torch"
    positive: str = "square"
    functional: str = "L"
    rate: float = 1e-3


READINGS = {
    "preset": Reading(),
    "step_first": Reading(step_layer=1),
    "step_last": Reading(step_layer=3),
    "no_step": Reading(step_layer=None),
    "centred": Reading(window=(-0.25, 0.25)),
    "wide": Reading(window=(-1.0, 1.0)),
    "one_layer": Reading(widths=(5000,), step_layer=1),
    "he": Reading(start="he"),
    "glorot": Reading(start="glorot"),
    "normal": Reading(start="normal"),
    "relu": Reading(positive="relu"),
    "abs": Reading(positive="abs"),
    "J": Reading(functional="J"),
    # These go against the text, to see what it would take.
    "fast": Reading(rate=1e-2),
    "fast_no_step": Reading(rate=1e-2, step_layer=None),
}


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor, low: float, high: float) -> Tensor:
        ctx.save_for_backward(z)
        ctx.window = low, high
        return torch.ge(z, 0, out=torch.empty_like(z))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        low, high = ctx.window
        inside = torch.ops.aten.hardtanh_backward(gradient, ctx.saved_tensors[0], low, high)
        return inside.div_(high - low), None, None


def _obstacle(x: Tensor) -> Tensor:
    def peak(height: float, y: float) -> Tensor:
        return (height * (-30 * ((x[:, 0] + 0.4) ** 2 + (x[:, 1] - y) ** 2)).exp() - 1).relu()

    return peak(10, -0.5) + peak(15, 0.5)


def _network(sizes: list[int], layers: list, start: str, stream: Stream) -> Network:
    network = Network(sizes, layers, stream).float()
    with torch.no_grad():
        for layer, (inputs, outputs) in zip(network.layers, pairwise(sizes), strict=True):
            if start == "normal":
                layer.normal_(0, inputs**-0.5)
            elif start != "torch":
                layer.normal_(0, (2 / (inputs + outputs * (start == "glorot"))) ** 0.5)
                layer[:, -1] = 0
    return network


class Model(nn.Module):
    def __init__(self, reading: Reading, seed: int = 0):
        super().__init__()
        self.reading, stream = reading, Stream(seed, "weights")
        smooth = [activations.softplus(100)] * 2
        rough: list = [lambda z: (z.relu(), None)] * len(reading.widths)
        if reading.step_layer is not None:
            rough[reading.step_layer - 1] = lambda z: (_Step.apply(z, *reading.window), None)
        self.v = _network([2, 150, 150, 1], smooth, reading.start, stream)
        self.psi = _network([2, 150, 150, 2], smooth, reading.start, stream)
        self.eta = _network([2, *reading.widths, 1], rough, reading.start, stream)

    def terms(self, points: Tensor, domain: Slit) -> Tensor:
        """The integrands [3, N]: equilibrium, flux and complementarity."""
        distance, normal = with_gradient(domain.distance, points)
        slope_of_g = with_gradient(_obstacle, points)[1].T.float()
        x, distance, normal = points.T.float(), distance.float(), normal.T.float()
        positive, v, psi = POSITIVE[self.reading.positive], self.v(x), self.psi(x)
        lift, slope = positive(v.outputs[0])
        gap = distance * lift
        gap_gradient = normal * lift + distance * slope * v.pull(v.weights[-1].T[..., None])[:, 0]
        # A wide layer is many times as fast in pieces that fit in the cache.
        pieces = x.split(max(500_000 // max(self.reading.widths), 1), 1)
        multiplier = positive(torch.cat([self.eta(piece).outputs[0] for piece in pieces]))[0]
        gamma = psi.trace(psi.weights[-1], psi.weights[0]) + multiplier
        pairing = multiplier * gap
        if self.reading.functional == "L":
            pairing = gamma * gap + (psi.outputs * gap_gradient).sum(0)
        mismatch = (slope_of_g + gap_gradient - psi.outputs).square().sum(0)
        return torch.stack([gamma.square(), mismatch, pairing])


def train(reading: Reading, points: int, seed: int) -> list[list[float]]:
    """The three terms of L_N in each of the last 100 steps."""
    torch.manual_seed(seed)
    model, domain, history = Model(reading, seed), Slit(), []
    optimizer = torch.optim.Adam(model.parameters(), fused=True)
    for step in range(STEPS):
        radius, turn = torch.rand(2, points, dtype=torch.float64)
        x = torch.view_as_real(torch.polar(radius.sqrt(), 2 * math.pi * turn))
        optimizer.param_groups[0]["lr"] = reading.rate * (1 - step / STEPS)
        optimizer.zero_grad()
        for chunk in x.split(1000):
            terms = math.pi / points * model.terms(chunk, domain).sum(1)
            terms.sum().backward()
            history.append(terms.detach())
        optimizer.step()
    return torch.stack(history).unflatten(0, (STEPS, -1)).sum(1)[-100:].tolist()


def _row(name: str, points: int, seed: int) -> list[str]:
    label = f"slit/{name}-{points}-{seed}"
    terms = torch.tensor(kept(label, lambda: train(READINGS[name], points, seed)))
    total = terms.sum(1)
    return [name, *(f"{value:.0f}" for value in (total.mean(), total.std(), *terms.mean(0)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(READINGS))
    parser.add_argument("--points", type=int, default=500, help="the paper has 4000")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(READINGS):
        parser.error(f"unknown reading {unknown.pop()}")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    header = ["Reading", "L_N", "Its spread", "Equilibrium", "Flux", "Complementarity"]
    names = arguments.names or READINGS
    print(table(header, [_row(name, arguments.points, arguments.seed) for name in names]))


if __name__ == "__main__":
    main()
