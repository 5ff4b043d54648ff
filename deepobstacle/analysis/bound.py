"""The upper bound on the error. docs/bound.md derives it."""

import torch
from scipy.special import stdtrit
from torch import Tensor

from deepobstacle.analysis.answer import Answer
from deepobstacle.problem.checks import show_point
from deepobstacle.problem.probes import values_of

TERMS = ("flux", "equilibrium", "corners", "complementarity")


def majorant(integrals: dict[str, Tensor]) -> Tensor:
    """‖∇(u − u₀)‖ ≤ A/2 + √(A²/4 + (λ, gap))."""
    a = integrals["flux"].sqrt() + integrals["equilibrium"].sqrt() + integrals["corners"].sqrt()
    return a / 2 + (a**2 / 4 + integrals["complementarity"]).sqrt()


def confident(samples: dict[str, Tensor], confidence: float) -> dict[str, Tensor]:
    """From independent estimates: limits that all hold together, each on its unfavourable side."""
    sides = dict.fromkeys(TERMS, 1) | {"u": -1, "gradient": -1}
    count = len(samples["u"])
    factor = float(stdtrit(count - 1, 1 - (1 - confidence) / len(sides))) / count**0.5
    return {
        name: (samples[name].mean() + side * factor * spread(samples[name])).relu()
        for name, side in sides.items()
    }


def spread(samples: Tensor) -> Tensor:
    """The standard deviation of numbers whose squares float64 may not hold."""
    size = samples.abs().max().clamp_min(1e-300)
    return (samples / size).std() * size


def relative(bound: float, norm: float) -> float | None:
    """‖u₀‖ ≥ ‖u‖ − bound. None if that leaves room for u₀ = 0."""
    return bound / (norm - bound) if norm > bound else 0.0 if bound == 0 else None


def why_void(answer: Answer) -> str | None:
    """The assumption of the bound that fails, if one does."""
    if not answer.has_flux:
        return "this loss trains no flux"
    before, after = answer.survey.jumps
    if len(before):
        step = (answer.at(before)["u"] - answer.at(after)["u"]).abs().nan_to_num(0.0)
        sizes = [
            (values_of(g, before) - values_of(g, after)).abs()
            for g in answer.problem.obstacles.values()
        ]
        inherited = step > 1e-3 * torch.stack(sizes).amax(0) + 1e-7 * answer.survey.unit
        if inherited.any():
            return (
                f"u inherits a jump of the obstacle at {show_point(before[inherited][0])}, so it "
                "is not in H¹"
            )
    return None
