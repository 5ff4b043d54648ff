"""Edges that have the whole polygon on one side of their line. Their δ is harmonic."""

from dataclasses import dataclass

from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.polygon import cross
from deepobstacle.problem.parts.facets.base import roots

_MOST_PIECES = 24  # with more, the sum over their lines has a layer at each flat vertex
_STRAIGHT = 1e-9  # radians


@dataclass
class Run:
    """Pieces of one edge that follow each other."""

    pieces: list[int]
    middle: Tensor
    way: Tensor
    half: float | None  # None if the run is the whole edge

    def gap(self, x: Tensor) -> Tensor:
        """The distance to the line; or the elliptic coordinate, with a root at each end."""
        offset = x - placed(self.middle, x)
        height = cross(placed(self.way, x), offset)
        if self.half is None:
            return height
        trim = 1 - offset.square().sum(1) / self.half**2
        return self.half * roots(trim, 2 * height.relu() / self.half)[0].asinh()


def runs_of(starts: Tensor, ends: Tensor, earlier: Tensor, kept: Tensor, hair: float) -> list[Run]:
    """Of the kept pieces on such edges. `earlier` has the piece before each."""
    if len(starts) > _MOST_PIECES:
        return []
    ways, valued = normalize(ends - starts), set(kept.tolist())
    goes_on = ((ways - ways[earlier]).norm(dim=1) < _STRAIGHT).tolist()
    runs = []
    for first in (i for i, joined in enumerate(goes_on) if not joined):
        edge = [first]
        while edge[-1] + 1 < len(goes_on) and goes_on[edge[-1] + 1]:
            edge.append(edge[-1] + 1)
        others = [i for i in range(len(starts)) if i not in edge]
        heights = cross(ways[first], starts[others] - starts[first])
        if heights.min() < -hair or (heights < hair).sum() > 1:
            continue
        for i in (i for i in edge if i in valued and (i == first or i - 1 not in valued)):
            last = next(k for k in edge if k >= i and (k == edge[-1] or k + 1 not in valued))
            a, b = starts[i], ends[last]
            # An end at a vertex has no root: there the run is mirrored, out of the polygon.
            middle = a if i == first else b if last == edge[-1] else (a + b) / 2
            half = float(max((a - middle).norm(), (b - middle).norm()))
            whole = i == first and last == edge[-1]
            runs.append(Run(list(range(i, last + 1)), middle, ways[first], None if whole else half))
    return runs
