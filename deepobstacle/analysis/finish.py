"""Chooses a trained network's grid correction: whether it builds on the network, how fine it is,
and whether it becomes part of the answer."""

import math
from dataclasses import dataclass, replace

from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.assess import best_choices, chosen, error_bounds, sampler_for, totals
from deepobstacle.analysis.integrands import integrands
from deepobstacle.analysis.terms import sizes_from
from deepobstacle.method.grid.correction import Correction
from deepobstacle.method.grid.defect import correct
from deepobstacle.method.grid.interfaces import find_interfaces, with_interfaces
from deepobstacle.method.grid.lattice import Array, Lattice
from deepobstacle.problem.streams import Stream

_COARSEST = 1024  # nodes
_GROWTH = 4  # of the nodes, from one grid to the next
_CLOSE = 2  # the first telling grid drops a kind whose bound is this many times the other's
_TELLING = 10_000  # nodes from which a grid says anything about finer ones
_SHARP = 0.3  # ũ bounds the error of u well once its own bound is this share of their distance
_TRIAL_POINTS = 4096


@dataclass
class _Trial:
    """Relative H¹ figures, from few points and with no margin."""

    correction: Correction | None = None
    bound: float = math.inf  # on the error of u
    corrected: float = math.inf  # on that of ũ
    change: float = 0.0  # ‖∇(ũ − u)‖
    shift: float = 0.0  # ‖ũ − u‖, relative in L²

    def exceeds(self, share: float) -> bool:
        return max(self.change, 2 * self.shift) > share


def best_correction(answer: Answer, nodes: int, above: float, seed: int) -> Correction | None:
    """On grids of up to that many nodes. None if the network alone has the better bound.

    It is adopted if it changes the gradient by more than the share `above`, or u by half of it.
    """
    best = plain = _try(answer, None, seed)
    trials = {on_network: _Trial() for on_network in (True, False)}
    planes = find_interfaces(answer.problem)
    levels = max(0, round(math.log(nodes / _COARSEST, _GROWTH)))
    for level in range(levels, -1, -1):
        size = round(nodes / _GROWTH**level)
        trials = {
            kind: _finer(answer, kind, last, size, planes, seed) for kind, last in trials.items()
        }
        least = min(trial.corrected for trial in trials.values())
        best = min(best, *trials.values(), key=lambda trial: trial.corrected)
        if size < _TELLING:
            continue
        # A grid that only bounds stops once it is sharp, or sooner if the bound is small anyway.
        sharp, late = best.corrected <= _SHARP * best.change, level == 1 or least > plain.bound
        small = min(best.bound, plain.bound) <= 2 * above
        if not best.exceeds(above) and (sharp or (late and small)):
            break
        reach = least * (_CLOSE if size < _GROWTH * _TELLING else 1)
        trials = {kind: trial for kind, trial in trials.items() if trial.corrected <= reach}
    if best.correction is None:
        return None
    best.correction.adopted = best.exceeds(above) and best.corrected < min(best.bound, plain.bound)
    return best.correction if best.correction.adopted or best.bound < plain.bound else None


def _finer(
    answer: Answer, on_network: bool, last: _Trial, nodes: int, planes: list[Array], seed: int
) -> _Trial:
    domain, coarser = answer.problem.domain, last.correction
    if coarser is None:
        lattice = Lattice.even(domain.lower.numpy(), domain.upper.numpy(), nodes)
    else:
        lattice = coarser.lattice.graded(coarser.needs or coarser.roughness(), nodes)
    lattice = with_interfaces(lattice, planes)
    correction = correct(answer.ansatz, answer.problem, lattice, on_network, coarser)
    return _try(answer, correction, seed) if correction and correction.is_finite else _Trial()


def _try(answer: Answer, correction: Correction | None, seed: int) -> _Trial:
    answer = replace(answer, correction=correction, exact=None)
    points = sampler_for(answer).draw(1, _TRIAL_POINTS, Stream(seed, "grid trial"))
    sums = totals(integrands(answer, points))
    sums = chosen(sums, best_choices(sums))
    norm = max(float(sums.size.h1.sqrt()), 1e-300)
    trial = _Trial(correction, error_bounds(answer, sums)[1] / norm)
    if sums.rival is not None and sums.apart is not None:
        trial.corrected = float(sizes_from(answer, sums.rival).h1.nan_to_num(math.inf)) / norm
        trial.change = float(sums.apart.h1.sqrt()) / norm
        trial.shift = float((sums.apart.l2 / sums.size.l2.clamp_min(1e-300)).sqrt())
    return trial
