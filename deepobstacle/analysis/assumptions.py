"""Checks, on a finished answer, what the bound takes for granted. docs/bound.md lists it."""

import torch

from deepobstacle.analysis.answer import Answer
from deepobstacle.problem.checks import show_point
from deepobstacle.problem.probes import values_of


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
