"""Measures an answer on points that training never saw."""

import math
from typing import Any

import torch
from torch import Tensor

from deepobstacle.analysis import bound
from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.integrands import in_user_units, integrands
from deepobstacle.method.sampling.sampler import Sampler
from deepobstacle.method.settings import SamplerSettings
from deepobstacle.problem.streams import Stream

Report = dict[str, Any]

_SETS = 32
_NORMS = {"l2": 0, "h1": 1}
_CPU = torch.device("cpu")
_KEYS = [
    *(
        f"{kind}{norm}_error{suffix}"
        for suffix in ("", "_stderr", "_bound")
        for norm in _NORMS
        for kind in ("", "relative_")
    ),
    "bound_confidence",
    "bound_reason",
    "bound_main_term",
]


def assess(answer: Answer, points: int, confidence: float, seed: int, *label: int) -> Report:
    """Errors with standard errors, and the bound. What cannot be known is None."""
    sampler, price = _pilot(answer, min(points // 8, 4096), Stream(seed, "pilot", *label))
    stream, rows = Stream(seed, "evaluation", *label), []
    for _ in range(_SETS):
        values = integrands(answer, sampler.draw(1, points // _SETS, stream))
        rows.append({name: _at(value, price).sum() for name, value in values.items()})
    samples = {name: torch.stack([row[name] for row in rows]) for name in rows[0]}
    report: Report = dict.fromkeys(_KEYS)
    report["l2_norm"] = in_user_units(answer.ansatz, float(samples["u"].mean().sqrt()), 0)
    report["h1_norm"] = in_user_units(answer.ansatz, float(samples["gradient"].mean().sqrt()), 1)
    if answer.exact is not None:
        report |= _errors(answer, samples)
    report["bound_reason"] = bound.why_void(answer)
    if report["bound_reason"] is None:
        report |= _bounds(answer, bound.confident(samples, confidence))
        report["bound_confidence"] = confidence
        if not math.isfinite(report["h1_error_bound"]):
            report["bound_reason"] = "the residual is not finite at some point"
    return {
        key: None if isinstance(v, float) and not math.isfinite(v) else v
        for key, v in report.items()
    }


def _at(value: Tensor, price: int) -> Tensor:
    return value[price] if value.ndim == 2 else value


def _pilot(answer: Answer, n: int, stream: Stream) -> tuple[Sampler, int]:
    """Finds the residual and chooses λ on other points, so that neither biases the estimate."""
    sampler = Sampler(answer.problem.domain, answer.survey, SamplerSettings(), _CPU)
    price = 0
    for _ in range(3 if answer.has_flux else 0):
        points = sampler.draw(1, n, stream)
        values = integrands(answer, points)
        price = int(bound.majorant({name: values[name].sum(-1) for name in bound.TERMS}).argmin())
        residual = torch.stack([_at(values[name], price) for name in bound.TERMS]).sum(0)
        sampler.adapt(points, residual, rate=0.5)
    return sampler, price


def _errors(answer: Answer, samples: dict[str, Tensor]) -> Report:
    """Standard errors are to first order, over the independent sets."""
    report: Report = {}
    for norm, derivatives in _NORMS.items():
        error, exact = samples[f"error_{norm}"], samples[f"exact_{norm}"]
        size, ratio = float(error.mean().sqrt()), float((error.mean() / exact.mean()).sqrt())
        noise = error / error.mean().clamp_min(1e-300)
        absolute = in_user_units(answer.ansatz, size, derivatives)
        factor = 1 / (2 * math.sqrt(len(error)))
        report |= {
            f"{norm}_error": absolute,
            f"{norm}_error_stderr": absolute * factor * float(noise.std()),
            f"relative_{norm}_error": ratio,
            f"relative_{norm}_error_stderr": ratio
            * factor
            * float((noise - exact / exact.mean()).std()),
        }
    return report


def _bounds(answer: Answer, limits: dict[str, Tensor]) -> Report:
    h1 = float(bound.majorant(limits))
    l2 = answer.ansatz.friedrichs * h1
    return {
        "h1_error_bound": in_user_units(answer.ansatz, h1, 1),
        "l2_error_bound": in_user_units(answer.ansatz, l2, 0),
        "relative_h1_error_bound": bound.relative(h1, float(limits["gradient"].sqrt())),
        "relative_l2_error_bound": bound.relative(l2, float(limits["u"].sqrt())),
        "bound_main_term": max(bound.TERMS, key=lambda name: float(limits[name])),
    }


def uniform_error(answer: Answer, n: int, seed: int) -> float:
    """The L² error from uniform points, as the paper measures it. In high d they miss the peak."""
    settings = SamplerSettings(mixture=False, adaptive=False)
    points = Sampler(answer.problem.domain, answer.survey, settings, _CPU).draw(
        1, n, Stream(seed, "uniform")
    )
    squared = integrands(answer, points, flux=False)["error_l2"].sum()
    return in_user_units(answer.ansatz, float(squared.sqrt()), 0)


class Monitor:
    """Quick estimates for the curves, always on the same points and with no margin added."""

    def __init__(self, answer: Answer, n: int, seed: int):
        self._answer = answer
        sampler = Sampler(answer.problem.domain, answer.survey, SamplerSettings(), _CPU)
        self._points = sampler.draw(1, n, Stream(seed, "monitor"))

    def measure(self) -> dict[str, float]:
        answer, row = self._answer, {}
        sums = {name: value.sum(-1) for name, value in integrands(answer, self._points).items()}
        if answer.exact is not None:
            for norm, derivatives in _NORMS.items():
                error = sums[f"error_{norm}"]
                row[f"{norm}_error"] = in_user_units(
                    answer.ansatz, float(error.sqrt()), derivatives
                )
                row[f"relative_{norm}_error"] = float((error / sums[f"exact_{norm}"]).sqrt())
        if answer.has_flux:
            majorant = bound.majorant(sums).min()
            row["h1_majorant"] = in_user_units(answer.ansatz, float(majorant), 1)
            share = bound.relative(float(majorant), float(sums["gradient"].sqrt()))
            row["relative_h1_majorant"] = math.inf if share is None else share
        return row
