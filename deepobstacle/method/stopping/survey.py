"""What trial paths tell about a stopping problem. A run stores it with its weights."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import torch
from torch import Tensor

from deepobstacle.method.stopping.blocks import gradient_of
from deepobstacle.method.stopping.likeness import Likeness, likeness_of
from deepobstacle.method.stopping.structure import Structure, structure_of
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.formula import Formula, VectorFormula, apply, number
from deepobstacle.problem.probes import find_jumps
from deepobstacle.problem.stopping.option import Option
from deepobstacle.problem.streams import Stream

_MOST_LEVELS = 4
_FEW_AXES = 8  # up to so many are inputs whether or not the payoff seems to need them
_PARALLEL = 1 - 1e-6  # the cosine between the gradients of two levels that say the same
_CHORD = 0.1  # of the spread over the whole time
_FLAT = 1e-6  # a spread below this share of the size is rounding


@dataclass
class Survey:
    likeness: Likeness | None  # for a payoff that is a Python function
    symmetric: bool  # whether the assets can be swapped without changing the problem
    nonnegative: bool  # whether the payoff was seen to be
    jumps: bool  # whether it may
    ridged: bool  # whether it has jumps or concave kinks, at which a holder must stop on the spot
    unit: float  # of values
    spreads: Tensor  # of each coordinate
    widths: Tensor  # the spread of each of the `scalars_of` the problem
    levels: list[int]  # those of them that are hedged
    rival_spreads: list[float]  # for each ranking
    axes: list[int]  # that are inputs
    centers: Tensor | None = None  # of the inputs
    scales: Tensor | None = None

    def structure(self, option: Option) -> Structure:
        return _structure(option, self.likeness)

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def restore(tree: Mapping[str, Any]) -> "Survey":
        likeness = tree["likeness"] and Likeness(**tree["likeness"])
        return Survey(**{**tree, "likeness": likeness})

    def standardise(self, inputs: Tensor) -> None:
        """Takes the scales from inputs [N, inputs] that were read without."""
        self.centers, spreads = inputs.mean(0), inputs.std(0)
        self.scales = torch.where(spreads > _FLAT * self.centers.abs(), 1 / spreads, 0)


def _structure(option: Option, likeness: Likeness | None) -> Structure:
    d = option.process.d
    if isinstance(option.payoff, Formula):
        return structure_of(option.payoff.expression, d)
    found = structure_of(number(0) if likeness is None else likeness.formula, d)
    if likeness is None or not likeness.complete:
        found.axes = set(range(d))
    return found


def scalars_of(option: Option, structure: Structure) -> Callable[[Tensor], Tensor]:
    """From points to [N, scalars]: the kinks' switches, the sums, and last the payoff."""
    parts, payoff = [*structure.kinks, *structure.sums], option.payoff
    if isinstance(payoff, Formula):  # in one formula, what they share is computed once
        return VectorFormula(apply("vector", *parts, payoff.expression))
    others = VectorFormula(apply("vector", *parts, number(0)))
    return lambda x: torch.cat([others(x)[:, :-1], payoff(x)[:, None]], 1)


def survey(option: Option, points: Tensor) -> Survey:
    """From points [N, d + 1] of trial paths, at all times. It has no scales for the inputs yet."""
    process, likeness = option.process, None
    x = points.clone().requires_grad_()
    with torch.enable_grad():
        if not isinstance(option.payoff, Formula):
            likeness = likeness_of(points, gradient_of(option.payoff(x), x), process.geometric)
        structure = _structure(option, likeness)
        scalars = scalars_of(option, structure)(x)
        levels = _levels(option, structure, [gradient_of(column, x) for column in scalars.T])
    scalars, symmetric = scalars.detach(), _is_symmetric(option, points)
    axes = structure.axes
    if not process.geometric or process.d <= _FEW_AXES:
        axes = set(range(process.d))
    if (
        symmetric
        and process.geometric
        and any(len(r.owners) == process.d for r in structure.rankings)
    ):
        axes = set()  # the ranking has them all, and their order says nothing
    widths = _spread(scalars.nan_to_num(0.0, 0.0, 0.0))
    jumps = structure.jumps
    if not isinstance(option.payoff, Formula):
        jumps = len(find_jumps(option.payoff, points, points.roll(1, 0))[0]) > 0
    return Survey(
        likeness,
        symmetric,
        bool((scalars[:, -1] >= 0).all()),
        jumps,
        _is_ridged(option, points, float(widths[-1])),
        float(widths[-1]),
        _spread(points[:, :-1]),
        widths,
        levels,
        [float(_spread(VectorFormula(r.vector)(points)).mean()) for r in structure.rankings],
        sorted(axes if axes or levels or structure.rankings else range(process.d)),
    )


def _spread(values: Tensor) -> Tensor:
    """Of each column, over the whole time: √2 makes it that at the end. Never 0."""
    spread, size = 2**0.5 * values.std(0), values.abs().mean(0)
    return torch.where(spread > _FLAT * size, spread, torch.where(size > 0, size, 1))


def _levels(option: Option, structure: Structure, gradients: list[Tensor]) -> list[int]:
    """The scalars that move in directions of their own. Rankings have their own hedge."""
    ranked = [structure.is_ranked(part) for part in (*structure.kinks, *structure.sums)]
    kept: dict[int, Tensor] = {}
    for index, skip in enumerate([*ranked, bool(structure.rankings)]):
        rows = torch.nn.functional.normalize(gradients[index], dim=1, eps=1e-300)
        cosines = [(rows * other).sum(1).abs()[rows.any(1)] for other in kept.values()]
        if not skip and rows.any() and not any((c > _PARALLEL).all() for c in cosines):
            kept[index] = rows
    return list(kept)[:_MOST_LEVELS]


def _is_ridged(option: Option, points: Tensor, unit: float) -> bool:
    """How far the payoff lies above the chord of a short step, in the mean square. For a quarter
    of the length that falls 256-fold where it is smooth, 64-fold at a kink, and less at a jump."""
    shocks = option.process.correlation.shocks(Stream(0, "ridges"), len(points))
    step = at_time(option.process.coefficients(points)[1] * shocks * option.horizon**0.5, 0.0)
    squares = []
    for length in (_CHORD, _CHORD / 4):
        chord = (option.payoff(points + length * step) + option.payoff(points - length * step)) / 2
        squares.append((option.payoff(points) - chord).nan_to_num(0.0, 0.0).relu().square().mean())
    return bool(squares[1] > (squares[0] / 128).clamp_min((_FLAT * unit) ** 2))


def _is_symmetric(option: Option, points: Tensor) -> bool:
    """A swap and a shift make every order. Only the speed and the deltas rest on this test."""
    process, d = option.process, option.process.d
    if not process.correlation.uniform or (process.start != process.start[0]).any():
        return False
    # Assets that move as one are always equal on the paths, and would pass any test there.
    noise = _CHORD * Stream(0, "symmetry").normal(len(points), d)
    points = points + at_time(noise * _spread(points[:, :-1]), 0.0)
    for order in ([*range(1, d), 0], [1, 0, *range(2, d)])[: d - 1]:
        moved = points[:, [*order, d]]
        before = [option.payoff(points), *(c[:, order] for c in process.coefficients(points))]
        after = [option.payoff(moved), *process.coefficients(moved)]
        for a, b in zip(before, after, strict=True):
            a, b = a.nan_to_num(0.0, 0.0, 0.0), b.nan_to_num(0.0, 0.0, 0.0)
            if not torch.allclose(a, b, rtol=0, atol=1e-9 * float(a.abs().max())):
                return False
    return True
