"""Checks of what the bound assumes beyond the Laplacian with boundary values."""

import torch
from torch import Tensor

from deepobstacle.analysis.answer import CHUNK, Answer
from deepobstacle.method.survey.lift import jumps_inside
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.seams import Rays, find_seams
from deepobstacle.problem.streams import Stream

_MISS = 1e-5  # of U: by this much u may miss a constraint, through rounding and a point's hair
_SEGMENTS = 96


def plain_u(answer: Answer, x: Tensor, rival: bool = False) -> Tensor:
    """At points inside, without the cost of the multiplier. `rival` prefers a grid's ũ."""

    def values(rows: Tensor) -> Tensor:
        batch = answer.ansatz.prepare(rows)
        fields = answer.fields(batch, flux=False)
        return (
            (fields.rival if rival and fields.rival else fields).u
            * answer.ansatz.unit
            * batch.scale
        )

    return torch.cat([values(rows) for rows in x.split(CHUNK)])


def _few(x: Tensor, count: int = CHUNK) -> Tensor:
    return x[:: 1 + len(x) // count]


def misses_initial_values(answer: Answer) -> str | None:
    """A ramp of an obstacle may lift u off them."""
    problem, space = answer.problem, answer.problem.space
    if problem.initial is None:
        return None
    suspects = [problem.probes(*problem.data), answer.survey.jumps.flatten(0, 1)]
    x = [space.interior_points(CHUNK, Stream(0, "start")), *(_few(s)[:, :-1] for s in suspects)]
    y = torch.cat([*x, _few(find_seams(problem.initial, space).probes(space))])
    y = y[space.inside(y)]
    given = values_of(problem.initial, y)
    miss = ((plain_u(answer, at_time(y, 0.0)) - given).abs() - 1e-9 * given.abs()).nan_to_num(0.0)
    if miss.max() <= _MISS * answer.survey.unit:
        return None
    return (
        f"u misses the initial values by {float(miss.max()):.3g} at {space.show(y[miss.argmax()])}"
    )


def crosses_part_obstacle(answer: Answer) -> str | None:
    problem, sides, stream = answer.problem, answer.problem.sides, Stream(0, "admissible")
    if sides is None or not sides.has_obstacle:
        return None
    x, normal, log_weight = sides.draw(4 * CHUNK, stream)
    if problem.duration is not None:
        x = torch.cat([x, problem.duration * stream.uniform(len(x), 1)], 1)
    obstacle = sides.conditions(x, normal).obstacle.detach()
    u = plain_u(answer, x).minimum(plain_u(answer, x, rival=True))
    depth = (obstacle - 1e-9 * obstacle.abs() - u).where(log_weight.isfinite(), 0)
    if not depth.max() > _MISS * answer.survey.unit:
        return None
    return (
        f"u is below the obstacle of a boundary part by {float(depth.max()):.3g} at "
        f"{problem.domain.show(x[depth.argmax()])}"
    )


def jumps_somewhere(answer: Answer) -> str | None:
    """Along random segments, half of them in time alone. That needs no formula."""
    problem, domain = answer.problem, answer.problem.domain
    if not problem.extras:
        return None
    starts, ends = domain.interior_points(2 * _SEGMENTS, Stream(0, "segments")).chunk(2)
    if problem.duration is not None:
        half = _SEGMENTS // 2
        ends[:half, :-1], ends[:half, -1], starts[:half, -1] = (
            starts[:half, :-1],
            problem.duration,
            0,
        )

    def u(x: Tensor) -> Tensor:
        inside = domain.inside(x)
        return plain_u(answer, x.where(inside[:, None], domain.anchor)).where(inside, torch.nan)

    before, after = jumps_inside(u, domain, starts, ends)
    if not len(before):
        return None
    steps = (u(after) - u(before)).abs().nan_to_num(0.0)
    if steps.max() <= 10 * _MISS * answer.survey.unit:
        return None
    return f"u jumps at {domain.show(before[steps.argmax()])}, so it is not in H¹"


def flux_jumps(answer: Answer) -> str | None:
    """Across the seams of the coefficients, on which the flux may be built."""
    problem, ansatz, domain = answer.problem, answer.ansatz, answer.problem.domain
    if "diffusion" not in problem.seams:
        return None
    seams, step = problem.seams["diffusion"].inner, domain.tolerance
    seams = seams[domain.inside(seams.points) & (domain.distance(seams.points) > 1e3 * step)][:256]
    if not len(seams.points):
        return None

    def across(rays: Rays, distance: float) -> Tensor:
        batch = ansatz.prepare(rays.at(distance))
        flux = answer.fields(batch).flux
        assert flux is not None
        return (flux * batch.scale * rays.directions.T[: len(flux)]).sum(0)

    near, far = ((across(seams, s) - across(seams, -s)).abs() for s in (step / 10, step))
    jumps = (near > 10 * _MISS) & (near > far / 2)
    if not jumps.any():
        return None
    return f"the flux jumps at {domain.show(seams.points[jumps][0])}, so it is not in H(div)"
