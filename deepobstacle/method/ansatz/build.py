"""Puts an ansatz together, and refuses combinations that cannot be right."""

from dataclasses import replace

from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.paper import PaperAnsatz
from deepobstacle.method.ansatz.relaxed import relaxed_lift
from deepobstacle.method.ansatz.smooth_max import SmoothMaxAnsatz
from deepobstacle.method.features.released import released_features
from deepobstacle.method.features.tailored import tailored_features
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.settings import ArchitectureSettings, LossSettings
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream


def build_ansatz(
    problem: Problem, survey: Survey, settings: ArchitectureSettings, seed: int
) -> Ansatz:
    """For a `smoothed` problem. It has its starting weights, in float64 on the CPU."""
    stream = Stream(seed, "start")
    if settings.ansatz == "paper":
        return PaperAnsatz(problem, settings, stream)
    tailored = settings.ansatz == "tailored"
    choose = tailored_features if tailored else released_features
    features = choose(problem, survey) if settings.features else {}
    lift = relaxed_lift(problem) if tailored and problem.domain.d > LOW_DIMENSION else None
    if lift is not None:
        problem = replace(problem, boundary=lift)
    frame = _frame(problem.domain, tailored)
    ansatz = SmoothMaxAnsatz(problem, survey, features, frame, settings, stream)
    ansatz.add_module("lift", lift)  # so that its coefficients are stored with the weights
    return ansatz


def _frame(domain: Domain, tailored: bool) -> tuple[Tensor, Tensor]:
    """The domain's box, or where that is far too large, one with the spread of its points."""
    if not (tailored and domain.sparse):
        return domain.center, domain.half_widths
    spread = domain.interior_points(2048, Stream(0, "frame")).std(0)
    return domain.middle, domain.half_widths.minimum(3**0.5 * spread)


def check_method(
    problem: Problem, unit: float, architecture: ArchitectureSettings, loss: LossSettings
) -> None:
    """The paper's ansatz, and its integration by parts, both take u − g = 0 on the boundary."""
    if loss.log and loss.functional not in ("J", "residual"):
        raise InputError(
            f"loss.log must be false for loss.functional={loss.functional}, which can be negative."
        )
    if architecture.ansatz != "paper" and loss.functional != "L":
        return
    name = "architecture=paper" if architecture.ansatz == "paper" else "loss=L"
    if problem.lower is None or problem.upper is not None:
        raise InputError(f"{name} handles one lower obstacle only. Use the default instead.")
    edge = problem.domain.boundary_points(1024, Stream(0, "method"))
    gap = float((values_of(problem.boundary, edge) - values_of(problem.lower, edge)).abs().max())
    if gap > 1e-7 * unit:
        raise InputError(
            f"{name} needs an obstacle that equals the boundary data on the boundary, but they "
            f"differ by {gap:.3g}. Use the default instead."
        )
