"""Chooses the way to the eigenvalues."""

from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.survey.spectrum.floors import Floors
from deepobstacle.method.survey.spectrum.form import Form
from deepobstacle.method.survey.spectrum.rim import has_whole_faces, is_free_ball
from deepobstacle.method.survey.spectrum.ritz import ByRitz
from deepobstacle.method.survey.spectrum.separable import Clamped, OnBall, OnBox
from deepobstacle.problem.domains import Ball
from deepobstacle.problem.problem import Problem


def proved_form(problem: Problem, floors: Floors) -> Form | None:
    whole, least = problem.whole, (floors.diffusion.value, floors.reaction.value)
    if problem.sides is None:
        return Clamped(*least, whole.friedrichs)
    if has_whole_faces(problem):
        return OnBox(*least, 2 * whole.half_widths.numpy(), floors.transfers.numpy())
    if isinstance(whole, Ball) and is_free_ball(problem):
        return OnBall(*least, whole.d, whole.radius, float(floors.transfers.min()))
    return None


def estimated_form(problem: Problem, floors: Floors) -> Form:
    if problem.space.d > LOW_DIMENSION:
        return ByRitz(problem, floors)
    from deepobstacle.method.survey.spectrum.lattice import OnLattice  # slow to import

    return OnLattice(problem, floors)
