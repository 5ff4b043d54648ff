"""For a payoff that is a Python function: a formula that depends on the state in a like way."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.problem.formula import Expression, Formula, apply, number
from deepobstacle.problem.formula.graph import constant, point

_ALL = 0.999  # of the gradients' squares: a likeness that has this share leaves nothing out
_LEAST_SLOPED = 16  # points, from which a direction can be told


@dataclass
class Likeness:
    """max(level − strike, 0)."""

    form: str  # of the level: sum, log (a sum of logarithms), max or min
    weights: Tensor  # [d]; for a max or min, only the sign of the first counts
    strike: float = 0.0
    complete: bool = False  # whether the payoff was seen to depend on the level alone

    @property
    def level(self) -> Expression:
        d = len(self.weights)
        if self.form in ("max", "min"):
            return apply("*", number(float(self.weights[0])), apply(self.form, point(d)))
        terms = apply("log", point(d)) if self.form == "log" else point(d)
        return apply("sum", apply("*", constant(self.weights, d), terms))

    @property
    def formula(self) -> Expression:
        return apply("max", apply("-", self.level, number(self.strike)), number(0))


def likeness_of(points: Tensor, gradient: Tensor, positive: bool) -> Likeness | None:
    """From the payoff's gradients [N, d]. `positive` says that the states always are."""
    sloped = gradient.any(1)
    if sloped.sum() < _LEAST_SLOPED:
        return None
    x, slopes = points[sloped, :-1], gradient[sloped]
    tries = []
    for form in ("sum", "log") if positive else ("sum",):
        rows = torch.nn.functional.normalize(slopes * x if form == "log" else slopes, dim=1)
        sizes, axes = torch.linalg.eigh(rows.T @ rows / len(rows))
        rising = 1 if (rows @ axes[:, -1]).mean() >= 0 else -1
        tries.append((round(float(sizes[-1]), 9), Likeness(form, rising * axes[:, -1])))
    for form, place in (("max", x.argmax(1)), ("min", x.argmin(1))):
        own = torch.nn.functional.normalize(slopes, dim=1).gather(1, place[:, None])
        signs = x.new_full((x.shape[1],), 1 if own.mean() >= 0 else -1)
        tries.append((round(float(own.square().mean()), 9), Likeness(form, signs)))
    share, best = max(tries, key=lambda pair: pair[0])
    levels = Formula(best.level)(points[sloped])
    best.strike = float(levels.median() if sloped.all() else levels.min())
    best.complete = share > _ALL
    return best
