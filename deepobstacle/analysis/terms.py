"""The integrands of the bound's terms, and the constants that turn it into one on the errors."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.bound import Terms, floating_majorant, majorant
from deepobstacle.method.ansatz.batch import Batch, Fields, map_tensors
from deepobstacle.method.functionals.residuals import (
    best_multiplier,
    complementarity,
    imbalance,
    mismatch,
    side_gaps,
    side_imbalance,
)
from deepobstacle.method.survey.coercivity import Coercivity
from deepobstacle.problem.domains.hardy import hardy_weight
from deepobstacle.problem.probes import values_of

# Any admissible λ gives a bound, and so does any blend of Friedrichs's inequality with local ones.
# Each choice is a price, as price/w in `best_multiplier`, and the local weight's share.
_PRICES, _SHARES = torch.cartesian_prod(
    torch.tensor([0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0], dtype=torch.float64),
    torch.tensor([0.0, 0.3, 0.8], dtype=torch.float64),
).T[..., None]


class Sizes(NamedTuple):
    """Bounds on ‖e‖ and ‖∇e‖."""

    l2: Tensor
    h1: Tensor


def constants_of(answer: Answer) -> Coercivity:
    return answer.survey.coercivity or Coercivity(answer.problem.domain.friedrichs**-2, 1.0)


def sizes_from(answer: Answer, terms: Terms) -> Sizes:
    """From the terms' integrals, in the ansatz's units."""
    constants, ansatz = constants_of(answer), answer.ansatz
    inner, length = constants.inner * ansatz.length**2, ansatz.length
    energy = majorant(terms)
    level = torch.zeros_like(energy)
    if constants.floating and constants.doubt is None:
        domain = answer.problem.domain
        root = math.exp((domain.log_volume - domain.d * math.log(length)) / 2)
        load = root * constants.load * length**2 / ansatz.unit
        energy, level = floating_majorant(
            terms, inner, constants.side * constants.rim * length**2, load
        )
    l2 = (energy**2 / inner + level**2).sqrt() if constants.floating else energy / inner**0.5
    return Sizes(l2, energy / (constants.kept * constants.diffusion) ** 0.5)


def terms_at(
    answer: Answer, batch: Batch, fields: Fields, load: tuple[Tensor, Tensor], choice: int | slice
) -> Terms:
    """[N] for one choice, or [choices, N]. `load` is the part of f that φ need not balance, and
    the price of that."""
    constants, (spared, local) = constants_of(answer), load
    unit = answer.ansatz.unit * batch.scale
    # The gaps to the problem's own obstacles, whatever stood in for them in training.
    room = {
        sign: (sign * (fields.u - values_of(obstacle, batch.x.T) / unit)).relu()
        for sign, obstacle in answer.problem.obstacles.items()
    }
    weight, at_corner = _weight(answer, batch, _SHARES[choice])
    needed = imbalance(batch, fields) + spared
    multiplier = best_multiplier(needed, room, _PRICES[choice] * weight)
    equilibrium = (multiplier - needed).square() / weight
    terms = Terms(
        flux=(mismatch(batch, fields) / constants.kept).expand_as(multiplier),
        equilibrium=equilibrium * ~at_corner,
        corners=equilibrium * at_corner,
        oscillation=(local.square() / constants.kept).expand_as(multiplier),
        complementarity=complementarity(multiplier, room),
        pressure=multiplier.square() / weight if constants.floating else None,
    )
    if batch.side is not None:
        terms = _with_sides(answer, batch, fields, room, terms, _PRICES[choice])
    if not constants.shift:
        return terms
    left = (answer.problem.duration or 0.0) - batch.x[-1]
    growth = (2 * constants.shift / answer.problem.operator.capacity * left).exp()
    return map_tensors(lambda term: term * growth, terms)


def _weight(answer: Answer, batch: Batch, share: Tensor) -> tuple[Tensor, Tensor]:
    """w, and where it is a wedge's. Hardy's weight for flat sides needs values all around."""
    constants, problem, x = constants_of(answer), answer.problem, batch.x.T
    length, excess = answer.ansatz.length, constants.excess(problem, x)
    local = (excess + (constants.reaction + constants.shift)).relu()
    if problem.sides is None:
        local = local + constants.diffusion * hardy_weight(problem.space, x[:, : problem.space.d])
    # An estimate has counted the excess already.
    weight = (1 - share) * (constants.inner + excess * (not constants.estimated))
    weight = (weight + share * constants.kept * local) * length**2
    at_corner = torch.zeros_like(excess, dtype=torch.bool)
    for corner in problem.space.corners:
        r = (x[:, :2] - corner.point).norm(dim=1)
        wedge = (corner.angle / math.pi / length * r).clamp_min(1e-12) ** -2
        wedge = wedge * (constants.kept * constants.diffusion)
        within = (r < corner.radius / 2) & (wedge > (constants.inner + excess) * length**2)
        weight, at_corner = torch.where(within, wedge, weight), at_corner | within
    return weight, at_corner


def _at_junctions(answer: Answer, batch: Batch, weight: Tensor) -> tuple[Tensor, Tensor]:
    """w_Γ, and where it is a junction's. At the distance ρ from one, an arc no longer than 2πρ
    leads to given values, so ∫ e²/(2πρ) along the flux part is at most ‖∇e‖² on the disc."""
    constants, found = constants_of(answer), torch.zeros_like(weight, dtype=torch.bool)
    for junction in getattr(answer.problem.space, "junctions", ()):
        if junction.first != junction.second:
            r = (batch.x.T[:, :2] - junction.point).norm(dim=1).clamp_min(1e-300)
            own = constants.kept * constants.diffusion * answer.ansatz.length / (math.tau * r)
            within = (r < junction.radius / 2) & (own > weight)
            weight, found = torch.where(within, own, weight), found | within
    return weight, found


def _with_sides(
    answer: Answer,
    batch: Batch,
    fields: Fields,
    room: dict[int, Tensor],
    terms: Terms,
    price: Tensor,
) -> Terms:
    """The points on the flux parts have terms of their own, with the boundary's multiplier."""
    side, operator, length = batch.side, batch.operator, answer.ansatz.length
    assert side is not None
    on, transfer = side.on > 0, side.transfer
    if operator is not None and operator.velocity is not None:
        transfer = transfer + (operator.velocity * side.normal).sum(0) / 2
    weight = constants_of(answer).side_weight(transfer / length) * length
    weight, at_junction = _at_junctions(answer, batch, weight)
    needed, room = side_imbalance(batch, fields), side_gaps(batch, fields.u, room)
    multiplier = best_multiplier(needed, room, price * weight)
    inside: Terms = map_tensors(lambda term: term.masked_fill(on, 0), terms)
    unmet = on * (multiplier - needed).square() / weight
    return inside._replace(
        complementarity=inside.complementarity + on * complementarity(multiplier, room),
        corners=inside.corners + at_junction * unmet,
        sides=~at_junction * unmet,
        pressure=None if inside.pressure is None else inside.pressure + on * multiplier**2 / weight,
    )
