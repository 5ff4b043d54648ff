"""The features of `architecture.ansatz=tailored`: those of `smooth_max`, the edges and profiles
of implicit domains, and inputs from formulas.

Stored weights depend on this choice and its order. A change needs an ansatz of another name.
"""

from deepobstacle.method.features.base import Feature
from deepobstacle.method.features.edge import edge_features
from deepobstacle.method.features.ellipsoid import Ellipsoid
from deepobstacle.method.features.formulas import formula_feature
from deepobstacle.method.features.level import level_profiles
from deepobstacle.method.features.released import released_features
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.problem import Problem


def tailored_features(problem: Problem, survey: Survey) -> dict[str, Feature]:
    domain, found = problem.domain, released_features(problem, survey)
    found |= {f"edge{i}": edge for i, edge in enumerate(edge_features(domain))}
    if domain.d <= LOW_DIMENSION:
        return found
    del found["ellipsoid"]
    # Where peaks alone drive the solution, their own features say the rest.
    only_peaks = not survey.background
    more = {
        "level": None if only_peaks else level_profiles(domain),
        "formulas": formula_feature(problem, only_ridges=only_peaks),
        "ellipsoid": Ellipsoid(domain, survey.peaks, domain.middle),
    }
    return found | {name: feature for name, feature in more.items() if feature is not None}
