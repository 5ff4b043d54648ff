"""The features of `architecture.ansatz=tailored`: those of `smooth_max`, the edges of implicit
domains, and inputs from formulas.

Stored weights depend on this choice and its order. A change needs an ansatz of another name.
"""

from deepobstacle.method.features.base import Feature
from deepobstacle.method.features.edge import edge_features
from deepobstacle.method.features.formulas import formula_feature
from deepobstacle.method.features.released import released_features
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.problem import Problem


def tailored_features(problem: Problem, survey: Survey) -> dict[str, Feature]:
    found = released_features(problem, survey)
    found |= {f"edge{i}": edge for i, edge in enumerate(edge_features(problem.domain))}
    # Where peaks alone drive the solution, their own features say the rest.
    only_ridges = not survey.background
    if problem.domain.d > LOW_DIMENSION and (formulas := formula_feature(problem, only_ridges)):
        found["formulas"] = formulas
    return dict(sorted(found.items(), key=lambda item: any(True for _ in item[1].parameters())))
