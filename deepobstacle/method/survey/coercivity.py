"""How strongly the operator holds a function: the constants of the bound and of the loss.

a(e, e) is the operator's symmetric part (spectrum/), with `shift` added to c̃.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.survey.spectrum.floors import (
    Floors,
    find_floors,
    parting_flow,
    unbounded_flow,
)
from deepobstacle.method.survey.spectrum.form import Constants, Form, UnresolvedError
from deepobstacle.method.survey.spectrum.forms import estimated_form, proved_form
from deepobstacle.method.survey.spectrum.rim import surfaces, transfers_at
from deepobstacle.problem.probes import constant_of, values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_DEGENERATE = 1e-8  # of A's usual size, which is 1
_WASTE = 8  # a proved constant gives way to an estimate that is this many times as large
_GENTLEST = 0.02  # of the usual w: a loss with less would neglect the flux
_STRONG = 4  # a transfer of this many times the trace constant gets a weight of its own
_MOST_GROWTH = 10  # γ·T: a bound with a larger factor than exp of this says nothing


@dataclass
class Coercivity:
    """In the working problem's units. Saved with a run."""

    inner: float  # inner·‖e‖² ≤ a(e, e)
    side: float  # side·‖e‖²_Γ ≤ a(e, e), on the flux parts
    doubt: str | None = None  # why there is no bound; the constants then serve the loss alone
    estimated: bool = False  # whether those two are estimates, and not proved
    diffusion: float = 1.0  # below A's eigenvalues
    kept: float = 1.0  # a(e, e) is at least this share of the sum of its positive parts
    reaction: float = 0.0  # below c̃, without the shift
    spreading: float = 0.0  # above ½ div b
    shift: float = 0.0  # γ·capacity: what the weight exp(−2γt) adds to c̃
    side_share: float = 0.0  # of w_Γ that comes from τ̃ at the point itself
    gentlest: float = 0.0  # the least w of the loss
    floating: bool = False  # a(1, 1) = 0, and the constants are for e less its mean
    load: float = 0.0  # then: below the size of the net load, for each unit of volume
    rim: float = 0.0  # and above the area of the boundary, likewise

    def excess(self, problem: Problem, x: Tensor) -> Tensor:
        """At most c̃ less its floor, with no derivative to be taken."""
        if (reaction := problem.operator.reaction) is None or constant_of(reaction) is not None:
            return torch.zeros_like(x[:, 0])
        return (values_of(reaction, x) - (self.spreading + self.reaction)).relu()

    def weight(self, problem: Problem, x: Tensor) -> Tensor:
        """w for the loss. The bound has its own choice of them."""
        local = (self.excess(problem, x) + min(self.reaction + self.shift, 0.0)).relu()
        return max(self.inner, self.gentlest) + local

    def side_weight(self, transfer: Tensor) -> Tensor:
        """w_Γ with ∫_Γ w_Γ·e² ≤ a(e, e), given τ̃."""
        return (1 - self.side_share) * self.side + self.side_share * self.kept * transfer.relu()


def find_coercivity(problem: Problem) -> Coercivity | None:
    """None for the Laplacian with boundary values."""
    if not problem.extras:
        return None
    floors, usual = find_floors(problem), _usual(problem)
    fallback = Coercivity(
        usual,
        usual**0.5 / 2,
        reaction=floors.reaction.value,
        spreading=floors.spreading,
        side_share=0.5,
    )
    show = problem.domain.show
    if floors.diffusion.value <= _DEGENERATE:
        doubt = f"the diffusion degenerates at {show(floors.diffusion.point)}"
        return replace(fallback, doubt=doubt)
    if not math.isfinite(floors.reaction.value + floors.spreading):
        doubt = f"the reaction or div velocity is not bounded at {show(floors.reaction.point)}"
        return replace(fallback, doubt=doubt, reaction=0.0, spreading=0.0)
    if (place := unbounded_flow(problem)) is not None:
        return replace(fallback, doubt=f"the velocity grows without bound at {show(place)}")
    if (place := parting_flow(problem)) is not None:
        doubt = f"the velocity jumps at {show(place)}, so that its divergence is not a function"
        return replace(fallback, doubt=doubt)
    try:
        found = _floating(problem, floors) if _floats(problem) else _held(problem, floors, usual)
    except UnresolvedError as error:
        return replace(fallback, doubt=f"no Friedrichs constant is known for this domain: {error}")
    if found is None:
        return replace(fallback, doubt=_deficit(problem, floors))
    return _completed(problem, floors, replace(found, gentlest=_GENTLEST * usual))


def _usual(problem: Problem) -> float:
    """The rough size of the least eigenvalue, where nothing is extreme."""
    operator, whole = problem.operator, problem.whole
    usual = whole.friedrichs**-2 if problem.sides is None else whole.length**-2
    if operator.reaction is not None:
        x = problem.domain.interior_points(1024, Stream(0, "coercivity"))
        usual += float(values_of(operator.reaction, x).quantile(0.25).relu())
    return max(usual, _gain(problem))


def _gain(problem: Problem) -> float:
    """In time w is raised to this, where the weight's cost exp(γT) meets its gain √w."""
    return problem.operator.capacity / (2 * (problem.duration or 1.0))


def _floats(problem: Problem) -> bool:
    """Whether nothing but the obstacles fixes the level of u."""
    operator = problem.operator
    if problem.space.pinned or operator.capacity or operator.velocity or operator.reaction:
        return False
    fluxes = surfaces(problem, 4096, Stream(0, "floats"))[0]
    return fluxes is not None and not transfers_at(problem, fluxes).any()


def _floating(problem: Problem, floors: Floors) -> Coercivity | None:
    """For e without a mean, a(e, e) + second·‖e‖² ≤ 2·a(e, e)."""
    form = proved_form(problem, floors) or estimated_form(problem, floors)
    second = form.second()
    apart = second * problem.whole.length**2 <= _DEGENERATE * floors.diffusion.value
    constants = None if apart else form.constants(second)
    if constants is None:
        return None
    return Coercivity(second, constants.side / 2, estimated=form.estimated, floating=True)


def _held(problem: Problem, floors: Floors, usual: float) -> Coercivity | None:
    form = proved_form(problem, floors)
    proved = None if form is None else _shifted(problem, floors, form)
    if proved is not None and _WASTE * proved.inner > usual and not _grows(problem, proved):
        return proved
    if proved is not None and problem.space.d > LOW_DIMENSION and problem.sides is None:
        return proved
    try:
        estimate = _shifted(problem, floors, estimated_form(problem, floors))
    except UnresolvedError:
        if proved is None:
            raise
        return proved
    if proved is None or estimate is None:
        return proved or estimate
    return estimate if _worth(problem, estimate) > _WASTE * _worth(problem, proved) else proved


def _grows(problem: Problem, found: Coercivity) -> bool:
    return found.shift > 2 * _gain(problem)


def _worth(problem: Problem, found: Coercivity) -> float:
    return found.inner * math.exp(-found.shift / (_gain(problem) or 1.0))


def _shifted(problem: Problem, floors: Floors, form: Form) -> Coercivity | None:
    """In time, with the least shift that makes w as large as it pays to."""
    gain, shift = _gain(problem), 0.0
    constants: Constants | None = form.constants(shift)
    most = 2 * _MOST_GROWTH * gain
    while constants is None and shift < most:
        shift = min(max(2 * shift, gain - min(floors.reaction.value, 0.0)), most)
        constants = form.constants(shift)
    if constants is None:
        return None
    best = max(0.0, shift + gain - constants.inner)
    if gain and best != shift and (better := form.constants(best)) is not None:
        shift, constants = best, better
    if best > most:
        return None
    side = constants.side if problem.sides is not None else 1.0
    return Coercivity(constants.inner, side, estimated=form.estimated, shift=shift)


def _completed(problem: Problem, floors: Floors, found: Coercivity) -> Coercivity:
    """The negative parts of a(e, e) are themselves bounded by a multiple of it."""
    deficit = max(0.0, -floors.reaction.value - found.shift) / found.inner
    deficit += max(0.0, -float(floors.transfers.min())) / found.side
    found = replace(
        found,
        diffusion=floors.diffusion.value,
        kept=1 / (1 + deficit),
        reaction=floors.reaction.value,
        spreading=floors.spreading,
    )
    if problem.sides is None:
        return found
    strongest = transfers_at(problem, problem.sides.draw(4096, Stream(0, "strongest"))).max()
    return replace(found, side_share=0.5 * bool(found.kept * strongest > _STRONG * found.side))


def _deficit(problem: Problem, floors: Floors) -> str:
    """Why the form is not positive."""
    operator, causes = problem.operator, []
    if floors.reaction.value < 0:
        name = "reaction" if operator.velocity is None else "reaction − ½ div velocity"
        causes.append(f"{name} is negative at {problem.domain.show(floors.reaction.point)}")
    if floors.transfers.min() < 0:
        name = "transfer" if operator.velocity is None else "transfer + ½ velocity·normal"
        causes.append(f"{name} is negative at {problem.domain.show(floors.weakest_side)}")
    if not causes:
        return "no value, reaction or transfer is seen to hold u in every part of the domain"
    return f"{' and '.join(causes)}, by more than the diffusion is known to make up for"
