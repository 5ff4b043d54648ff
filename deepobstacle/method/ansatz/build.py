"""Puts an ansatz together, and refuses combinations that cannot be right."""

from dataclasses import replace

from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.paper import PaperAnsatz
from deepobstacle.method.ansatz.relaxed import relaxed_lift
from deepobstacle.method.ansatz.smooth_max import SmoothMaxAnsatz
from deepobstacle.method.ansatz.windows import OVERLAP, WindowedAnsatz
from deepobstacle.method.features.base import Feature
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
    lift = relaxed_lift(problem) if tailored and problem.space.d > LOW_DIMENSION else None
    if lift is not None:
        problem = replace(problem, boundary=lift)
    frame = _frame(problem.domain, tailored)
    count = windows_of(survey, settings)
    windows: list[Ansatz] = [
        SmoothMaxAnsatz(
            problem, survey, _own(features, k), _window(frame, k, count), settings, stream
        )
        for k in range(count)
    ]
    ansatz = windows[0] if count == 1 else WindowedAnsatz(windows)
    ansatz.add_module("lift", lift)  # so that its coefficients are stored with the weights
    return ansatz


def windows_of(survey: Survey, settings: ArchitectureSettings) -> int:
    return 1 if survey.timing is None else settings.windows or survey.timing.windows


def _own(features: dict[str, Feature], window: int) -> dict[str, Feature]:
    """Windows share the features that have no weights."""
    return {
        name: feature.twin() if window and list(feature.parameters()) else feature
        for name, feature in features.items()
    }


def _window(frame: tuple[Tensor, Tensor], index: int, count: int) -> tuple[Tensor, Tensor]:
    if count == 1:
        return frame
    middle, half_widths = frame[0].clone(), frame[1].clone()
    middle[-1] *= (2 * index + 1) / count
    half_widths[-1] *= (1 + OVERLAP) / count
    return middle, half_widths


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
    _require_general_method(problem, architecture, loss)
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


def _require_general_method(
    problem: Problem, architecture: ArchitectureSettings, loss: LossSettings
) -> None:
    if architecture.windows is not None and problem.duration is None:
        raise InputError("architecture.windows needs a problem with a duration.")
    if not problem.extras or (architecture.ansatz, loss.functional) == ("tailored", "J"):
        return
    is_ansatz = architecture.ansatz != "tailored"
    name = f"architecture={architecture.ansatz}" if is_ansatz else f"loss={loss.functional}"
    raise InputError(
        f"{name} takes only a constant diffusion with boundary values, and cannot take this "
        f"problem's {', '.join(problem.extras)}. Use the default instead."
    )
