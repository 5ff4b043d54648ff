"""The features of `architecture.ansatz=smooth_max`. Stored weights depend on their formulas and
on their order, so neither may change."""

from deepobstacle.method.features.base import Feature
from deepobstacle.method.features.box import BoxProfiles
from deepobstacle.method.features.corner import CornerFeature
from deepobstacle.method.features.ellipsoid import Ellipsoid
from deepobstacle.method.features.peak import PeakFeature
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.domains import Box
from deepobstacle.problem.problem import Problem


def released_features(problem: Problem, survey: Survey) -> dict[str, Feature]:
    """By the names under which their weights are stored."""
    domain = problem.domain
    found: dict[str, Feature] = {f"peak{i}": PeakFeature(p) for i, p in enumerate(survey.peaks)}
    found |= {f"corner{i}": CornerFeature(corner) for i, corner in enumerate(domain.corners)}
    if domain.d > LOW_DIMENSION:
        if isinstance(domain, Box):
            found["profiles"] = BoxProfiles(domain)
        found["ellipsoid"] = Ellipsoid(domain, survey.peaks, domain.center)
    return found
