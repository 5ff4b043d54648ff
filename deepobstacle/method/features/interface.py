"""Where the diffusion jumps, u has a kink, and the flux along the interface jumps with it.

Each side of a switch q gives the input max(±q, 0). Its gradient, turned by a constant skew matrix,
has no divergence, and jumps only along the interface.
"""

from itertools import combinations

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.problem.constants import placed
from deepobstacle.problem.formula import Formula, switches
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_MOST_INTERFACES = 6
_MOST_TURNS = 4  # each costs two sweeps through the network in high d


class Interface(Feature):
    def __init__(self, switch: Formula, problem: Problem, x: Tensor):
        super().__init__()
        self._switch, self._d = switch, problem.space.d
        values, gradients = with_gradient(switch, x)
        normals = gradients[:, : self._d]
        self._turns = _turns(normals)
        self.inputs = max(2, len(self._turns))
        slope = normals.square().sum(1).mean().sqrt() * problem.domain.friedrichs
        self.sizes: Tensor  # stored with the weights: the spread of q, and its slope times C
        self.register_buffer("sizes", torch.stack([values.std(), slope.clamp_min(1e-300)]))

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        q, slope = with_gradient(self._switch, site.x)
        (spread, steepness), slope = self.sizes.to(q), slope.T * site.length
        values, gradients = q.new_zeros(self.inputs, len(q)), q.new_zeros(self.inputs, *slope.shape)
        for row, sign in enumerate((1, -1)):
            values[row], gradients[row] = (sign * q).relu(), sign * slope * (sign * q > 0)
        fields, turns = torch.zeros_like(gradients), placed(self._turns, q)
        fields[: len(turns), : self._d] = turns @ gradients[0, : self._d]
        if len(turns) == 1:
            fields[1, : self._d] = turns[0] @ gradients[1, : self._d]
        fields = fields / (steepness * site.scale)
        inputs = Inputs(values / spread, gradients / spread, fields, torch.zeros_like(values))
        return inputs, Shapes.none(site.x)


def _turns(normals: Tensor) -> Tensor:
    """Skew matrices [turns, d, d]: all of them in low d, and otherwise those that turn the axis
    along which the normal mostly lies."""
    d = normals.shape[1]
    pairs = list(combinations(range(d), 2))
    if d > LOW_DIMENSION:
        main = int(normals.square().mean(0).argmax())
        pairs = [pair for pair in pairs if main in pair][:_MOST_TURNS]
    turns = torch.zeros(len(pairs), d, d, dtype=torch.float64)
    for turn, (i, j) in zip(turns, pairs, strict=True):
        turn[i, j], turn[j, i] = 1, -1
    return turns


def interfaces(problem: Problem) -> list[Interface]:
    """For the switches of the diffusion's jumps that are continuous, and cross the domain."""
    diffusion = problem.operator.diffusion
    found = None if diffusion is None else switches(diffusion.witness)
    if not found:
        return []
    x, kept = problem.domain.interior_points(4096, Stream(0, "interfaces")), []
    for switch in found:
        inner = switches(switch.function)
        if switch.kind != "jump" or inner is None or not inner.complete:
            continue
        if any(one.kind in ("jump", "equality") for one in inner):
            continue
        values, gradients = with_gradient(switch.function, x)
        in_space = gradients[:, : problem.space.d].any()
        if in_space and values.min() < 0 < values.max() and gradients.isfinite().all():
            kept.append(Interface(switch.function, problem, x))
        if len(kept) == _MOST_INTERFACES:
            break
    return kept
