"""The net load of a problem in which only the obstacles can bear it."""

from dataclasses import replace

import torch

from deepobstacle.errors import InputError
from deepobstacle.method.sampling.sampler import Sampler
from deepobstacle.method.settings import SamplerSettings
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_SETS, _POINTS = 16, 4096
_SURE = 6  # standard errors


def with_net_load(problem: Problem, survey: Survey) -> Survey:
    """Refuses a load that no obstacle opposes."""
    found, sides = survey.coercivity, problem.sides
    if found is None or not found.floating or sides is None:
        return survey
    sampler = Sampler(problem.domain, survey, SamplerSettings(), torch.device("cpu"))
    stream, log_volume, rows = Stream(0, "balance"), problem.domain.log_volume, []
    for _ in range(_SETS):
        points, (x, normal, log_area) = (
            sampler.draw(1, _POINTS, stream),
            sides.draw(_POINTS // 4, stream, fresh=True),
        )
        areas = (log_area - log_volume).exp()
        inner = (points.log_weight - log_volume).exp() * values_of(problem.force, points.x)
        loads = torch.cat([inner, areas * sides.conditions(x, normal).flux.detach()])
        rows.append(torch.stack([loads.sum(), loads.abs().sum(), areas.sum()]))
    samples = torch.stack(rows)
    load, size, rim = samples.mean(0).tolist()
    margin, _, rim_margin = (_SURE * samples.std(0) / _SETS**0.5).tolist()
    least = abs(load) - margin - 1e-9 * size
    if least <= 0:
        doubt = "no part has values and the load has no net effect, so u may not be unique"
        return replace(survey, coercivity=replace(found, doubt=doubt))
    if (load > 0 and problem.upper is None) or (
        load < 0 and problem.lower is None and not sides.has_obstacle
    ):
        way, obstacle = ("lifts", "obstacle") if load > 0 else ("pulls", "upper_obstacle")
        raise InputError(
            f"boundary has fluxes alone, and the net load of force and flux {way} u off the "
            f"{obstacle}, so there is no solution. Give a part a value or a transfer, add a "
            f"reaction, or make the net load {'negative' if load > 0 else 'positive'}."
        )
    return replace(survey, coercivity=replace(found, load=least, rim=rim + rim_margin))
