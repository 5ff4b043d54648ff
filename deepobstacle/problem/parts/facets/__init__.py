"""The smooth pieces of each kind of domain's boundary."""

from deepobstacle.problem.domains import Ball, Box, Domain, Implicit, Polygon, Slit
from deepobstacle.problem.parts.facets.arcs import Arcs, SlitPieces
from deepobstacle.problem.parts.facets.base import Facets, Marks
from deepobstacle.problem.parts.facets.curves import Curves
from deepobstacle.problem.parts.facets.edges import Edges
from deepobstacle.problem.parts.facets.faces import Ends, Faces, Sphere
from deepobstacle.problem.parts.facets.levels import Levels

__all__ = ["Curves", "Faces", "Facets", "Marks", "facets_of"]


def facets_of(domain: Domain) -> Facets:
    if domain.d == 1:
        return Ends(domain)
    if isinstance(domain, Slit):
        return SlitPieces.of(domain)
    if isinstance(domain, Ball):
        return Arcs.of(domain) if domain.d == 2 else Sphere(domain)
    if isinstance(domain, Box):
        return Edges.of_box(domain) if domain.d == 2 else Faces(domain)
    if isinstance(domain, Polygon):
        return Edges(domain, *domain.edges)
    assert isinstance(domain, Implicit)
    return Levels(domain)
