"""Linear finite elements with a primal-dual active set method, by scikit-fem."""

from collections.abc import Callable

import numpy as np
import skfem
from scipy.sparse import diags
from scipy.sparse.linalg import cg
from skfem.models import laplace

Field = Callable[[np.ndarray], np.ndarray]  # of points [d, ...]


def solve_on_mesh(
    mesh: skfem.Mesh, obstacle: Field, force: float = 0.0
) -> tuple[skfem.Basis, np.ndarray]:
    """With zero boundary values. Direct solves in the plane, conjugate gradients in space."""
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
        system = skfem.condense(matrix, load, x=u, D=fixed)
        if mesh.dim() == 2:
            u = skfem.solve(*system)
        else:
            a, b, _, free = system
            u[free] = cg(
                a, b, x0=u[free], M=diags(1 / a.diagonal()), atol=1e-8 * np.linalg.norm(b)
            )[0]
        before, active = active, np.where(active, matrix @ u > load, u < g)
        active[edge] = False
        if (before == active).all():
            return basis, u
    raise RuntimeError("the active set did not settle")


def relative_error(basis: skfem.Basis, u: np.ndarray, exact: Field) -> float:
    """Over the mesh."""
    error = skfem.Functional(lambda w: (w.u - exact(w.x)) ** 2).assemble(basis, u=u)
    return float(np.sqrt(error / skfem.Functional(lambda w: exact(w.x) ** 2).assemble(basis)))
