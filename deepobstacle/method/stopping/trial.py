"""Trial paths: the checks of a problem that need them, and its survey."""

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.method.stopping.features import Features
from deepobstacle.method.stopping.paths import PathSampler
from deepobstacle.method.stopping.survey import Survey, survey
from deepobstacle.problem.probes import show_point
from deepobstacle.problem.stopping.option import Option, Schedule
from deepobstacle.problem.streams import Stream

PATHS = 2048
_TIMES = 16  # at which they are kept
_POINTS = 2**13  # that the survey looks at
_LARGEST = 1e30  # a state beyond this has blown up


def trial_points(option: Option, schedule: Schedule) -> Tensor:
    """[times, paths, d + 1]: paths as the training draws them, at some of their times."""
    sampler, stream, parts = PathSampler(option, schedule), Stream(0, "trial"), []
    kept = torch.linspace(0, schedule.steps, _TIMES + 1).round().long().unique()
    for done in range(0, PATHS, sampler.at_once):
        points = sampler.draw(1, min(sampler.at_once, PATHS - done), stream).points
        check_paths(option, points)
        parts.append(points[kept])
    return torch.cat(parts, 1)


def check_paths(option: Option, points: Tensor) -> None:
    """Refuses paths [K + 1, N, d + 1] on which the process or the payoff is not finite."""

    def place(point: Tensor) -> str:
        return f"x = {show_point(point[:-1])}, t = {point[-1]:.4g}"

    if (lost := ~(points.abs() < _LARGEST).all(2)).any():
        step, path = lost.nonzero()[0].tolist()
        before = points[max(step - 1, 0), path]
        drift, volatility = option.process.coefficients(before[None])
        for key, values in (("drift", drift), ("volatility", volatility)):
            if not values.isfinite().all():
                raise InputError(
                    f"process.{key} is not finite on the paths, as at {place(before)}. A step "
                    "may overshoot where the process cannot: write sqrt(max(y, 0)) for sqrt(y)."
                )
        raise InputError(
            f"process: the paths blow up after {place(before)}. Check the drift and the "
            "volatility, or raise process.steps."
        )
    flat = points.flatten(0, 1)
    if (lost := ~option.payoff(flat).isfinite()).any():
        raise InputError(f"payoff is not finite on the paths, as at {place(flat[lost][0])}.")


@torch.no_grad()
def surveyed(option: Option, schedule: Schedule) -> Survey:
    points = trial_points(option, schedule)
    points = points[:, : _POINTS // len(points)].flatten(0, 1)
    found = survey(option, points)
    found.standardise(Features(option, found).read(points, torch.float64).inputs)
    return found
