"""Where values meet a flux on the boundary, the solution has a root and its gradient a pole."""

from deepobstacle.method.features.base import Feature
from deepobstacle.method.features.junction_corner import JunctionCorners
from deepobstacle.method.features.junction_rim import JunctionRim
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.mapped import Mapped
from deepobstacle.problem.parts.mixed import Mixed

_MOST_RIMS = 6


def junction_features(domain: Domain) -> list[Feature]:
    """In the image of a domain, angles and normals are those of the new coordinates."""
    mixed = domain.inner if isinstance(domain, Mapped) else domain
    if not isinstance(mixed, Mixed):
        return []
    junctions = [*getattr(domain, "junctions", ()), *getattr(domain, "ends", ())]
    found: list[Feature] = [JunctionCorners(domain, junctions)] if junctions else []
    for cover in filter(None, (mixed.cover, mixed.contact)):
        rims = mixed.rims(resting=cover is mixed.contact)
        for kept, condition in cover.shared:
            for facet in kept[:, None]:
                if len(rim := rims[rims.facet == facet]) and len(found) < _MOST_RIMS:
                    found.append(JunctionRim(domain, mixed, cover, facet, condition, rim))
    return found
