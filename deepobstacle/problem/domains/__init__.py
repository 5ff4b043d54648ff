"""The shapes of Ω. Each owns its points, its boundary and a function that vanishes there."""

from deepobstacle.problem.domains.ball import Ball
from deepobstacle.problem.domains.base import Domain
from deepobstacle.problem.domains.box import Box
from deepobstacle.problem.domains.cylinder import Cylinder
from deepobstacle.problem.domains.implicit import Implicit
from deepobstacle.problem.domains.polygon import Polygon
from deepobstacle.problem.domains.slit import Slit

__all__ = ["Ball", "Box", "Cylinder", "Domain", "Implicit", "Polygon", "Slit"]
