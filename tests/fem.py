"""Linear finite elements with a primal-dual active set method, by scikit-fem."""

from collections.abc import Callable

import numpy as np
import skfem
from skfem.models import laplace

Field = Callable[[np.ndarray], np.ndarray]  # of points [d, ...]


def solve_on_mesh(
    mesh: skfem.Mesh, obstacle: Field, force: float = 0.0
) -> tuple[skfem.Basis, np.ndarray]:
    """With zero boundary values."""
    basis = skfem.Basis(mesh, mesh.elem())
    matrix = laplace.assemble(basis)
    load = skfem.LinearForm(lambda v, _: force * v).assemble(basis)
    g, edge = obstacle(mesh.p), mesh.boundary_nodes()
    g[edge] = 0
    u = np.maximum(g, 0)
    active = (g > 0) & (matrix @ g >= load)
    for _ in range(500):
        fixed = np.union1d(edge, np.flatnonzero(active))
        u[fixed] = g[fixed]
        u = skfem.solve(*skfem.condense(matrix, load, x=u, D=fixed))
        before, active = active, np.where(active, matrix @ u > load, u < g)
        active[edge] = False
        if (before == active).all():
            return basis, u
    raise RuntimeError("the active set did not settle")
