"""Chooses the coordinates in which a diffusion is the same in all directions, or nearly so."""

import numpy as np
import scipy
import torch
from torch import Tensor

from deepobstacle.problem.domains import Ball, Box, Domain, Slit
from deepobstacle.problem.streams import Stream

_WORTHWHILE = 4  # a variable diffusion's anisotropy, as a ratio of its mean's eigenvalues
_ROUNDING = 1e-13


def straightening(values: Tensor, space: Domain) -> Tensor | None:
    """T for x = T·y, from a diffusion's values at points, or its only one.

    T·Tᵀ is the diffusion's mean shape, with 1 for its least eigenvalue. So a gradient is at least
    as large in y as in x. None if nothing is gained.
    """
    least, shape = 1 + _ROUNDING if len(values) == 1 else _WORTHWHILE, _mean(values)
    if _ratio(shape) <= least:
        return None
    sizes = shape.diag().sqrt()
    # Stretching along the axes alone keeps a box a box.
    if _ratio(shape / sizes / sizes[:, None]) <= least:
        return (sizes / sizes.min()).diag()
    return _root(shape / torch.linalg.eigvalsh(shape)[0], space)


def _mean(values: Tensor) -> Tensor:
    """A geometric mean, so that no region counts for more because it conducts better."""
    if values.dim() == 2:
        return values.log().mean(0).exp().diag()
    if len(values) == 1:
        return values[0]
    sizes, axes = torch.linalg.eigh(values)
    sizes, axes = torch.linalg.eigh((axes * sizes.log()[:, None] @ axes.mT).mean(0))
    mean: Tensor = axes * sizes.exp() @ axes.T
    return mean


def _ratio(shape: Tensor) -> float:
    sizes = torch.linalg.eigvalsh(shape)
    return float(sizes[-1] / sizes[0])


def _root(shape: Tensor, space: Domain) -> Tensor:
    """Any rotation may follow T. This one lets the domain's image fill its box."""
    if isinstance(space, Slit):  # x1 must keep its sign exactly, which tells the slit's two sides
        return torch.linalg.cholesky(shape)
    sizes, axes = torch.linalg.eigh(shape)
    root: Tensor = axes * sizes.sqrt()
    if isinstance(space, Ball):
        return root
    # The longest edge of the box along the first axis, the next in the first plane, and so on.
    edges = torch.linalg.solve(root, space.half_widths.diag())
    turns = [torch.from_numpy(np.array(scipy.linalg.qr(edges.numpy(), pivoting=True)[0]))]
    if not isinstance(space, Box) and space.d <= 3:
        y = torch.linalg.solve(root.T, space.boundary_points(2048, Stream(0, "root")), left=False)
        turns.append(torch.linalg.eigh(y.T.cov()).eigenvectors)
        turns.sort(key=lambda turn: float(np.log(np.ptp((y @ turn).numpy(), axis=0)).sum()))
    root = root @ turns[0]
    return root * (root.abs() > _ROUNDING * root.norm(dim=1, keepdim=True))
