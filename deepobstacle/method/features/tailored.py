"""The features of `architecture.ansatz=tailored`: those of `smooth_max`, the edges and profiles
of implicit domains, inputs from formulas, jumps of the diffusion, and the layers in time.

Stored weights depend on this choice and its order. A change needs an ansatz of another name.
"""

from dataclasses import replace

from deepobstacle.method.features.base import Feature
from deepobstacle.method.features.edge import edge_features
from deepobstacle.method.features.ellipsoid import Ellipsoid
from deepobstacle.method.features.formulas import formula_feature
from deepobstacle.method.features.interface import interfaces
from deepobstacle.method.features.junction import junction_features
from deepobstacle.method.features.layers import Layers
from deepobstacle.method.features.level import level_profiles
from deepobstacle.method.features.long_peak import LongPeakFeature
from deepobstacle.method.features.onset import Breaks, InitialFlux
from deepobstacle.method.features.released import released_features
from deepobstacle.method.features.sheared import sheared_features
from deepobstacle.method.features.still import Still
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.survey.rounding import Rounded
from deepobstacle.method.survey.start import Started
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.probes import constant_of
from deepobstacle.problem.problem import Problem


def tailored_features(problem: Problem, survey: Survey) -> dict[str, Feature]:
    domain, low = problem.domain, problem.space.d <= LOW_DIMENSION
    # Where peaks alone drive the solution, their own features say the rest.
    only_peaks = not survey.background
    if survey.timing is not None:
        survey = replace(survey, peaks=survey.timing.peaks)
    fixed, trained = _of_space(replace(problem, domain=problem.space), survey, only_peaks)
    if isinstance(domain, Started):
        for part in (fixed, trained):
            part.update({name: Still(feature, domain) for name, feature in part.items()})
        fixed |= _of_time(problem, domain, survey)
    fixed |= {f"interface{i}": feature for i, feature in enumerate(interfaces(problem))}
    if (problem.extras or not low) and (formulas := formula_feature(problem, only_peaks)):
        fixed["formulas"] = formulas
    return fixed | trained


def _of_time(problem: Problem, domain: Started, survey: Survey) -> dict[str, Feature]:
    assert problem.initial is not None and survey.timing is not None
    rounded = Rounded(problem.initial, domain.space)
    found: dict[str, Feature] = {"layers": Layers(problem, rounded.kinks)}
    varies = constant_of(problem.initial) is None
    if varies and rounded.is_smooth and domain.space.d <= LOW_DIMENSION:
        found["initial"] = InitialFlux(rounded, domain, survey.timing)
    if len(survey.timing.breaks):
        found["breaks"] = Breaks(survey.timing, domain.duration)
    return found


def _of_space(
    problem: Problem, survey: Survey, only_peaks: bool
) -> tuple[dict[str, Feature], dict[str, Feature]]:
    """Those without weights, and those with."""
    domain, found = problem.domain, released_features(problem, survey)
    peaks = [(i, peak) for i, peak in enumerate(survey.peaks) if peak.axes is not None]
    found |= {f"peak{i}": LongPeakFeature(peak, domain) for i, peak in peaks}
    if problem.sides is None:
        found |= {f"edge{i}": edge for i, edge in enumerate(edge_features(domain))}
    found |= {f"junction{i}": each for i, each in enumerate(junction_features(domain))}
    if domain.d <= LOW_DIMENSION:
        return found, {}
    del found["ellipsoid"]
    if not only_peaks and (level := level_profiles(domain)) is not None:
        found["level"] = level
    found |= sheared_features(domain)
    return found, {"ellipsoid": Ellipsoid(domain, survey.peaks, domain.middle)}
