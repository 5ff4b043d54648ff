"""From points to all that the network needs of them and that does not depend on its weights."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.method.stopping.blocks import (
    FAR,
    Axes,
    Found,
    Local,
    Ranking,
    add_levels,
    gradient_of,
)
from deepobstacle.method.stopping.survey import Survey, scalars_of
from deepobstacle.problem.constants import placed
from deepobstacle.problem.stopping.option import Option

_LOGISTIC = 1.7  # sigmoid(1.7 z) is within 0.01 of the normal distribution function
_LEAST_ROOT = 0.05  # of the share of time left: the curvature at a kink is taken to stop there
_RIDGE = 0.02  # of a switch's spread: about one step
_MOST_INPUT = 1e4  # standard deviations


@dataclass
class Reading:
    """The leading axes run over the points. Values but the payoff are in the survey's `unit`."""

    payoff: Tensor  # float64
    inputs: Tensor  # [..., inputs]
    shapes: Tensor  # [..., shapes]: the value of waiting is the payoff plus a sum of these
    moves: Tensor | None  # [..., moves]: the hedge's gain in the coming step is a sum of these


class Features:
    def __init__(self, option: Option, survey: Survey):
        self._option, self._survey = option, survey
        process, structure = option.process, survey.structure(option)
        self._scalars = scalars_of(option, structure)
        self._kinks = len(structure.kinks)
        self._jumps = torch.tensor(list(structure.kinks.values()), dtype=torch.bool)
        self._levels = torch.tensor(survey.levels, dtype=torch.int64)
        alike = survey.symmetric and process.geometric
        self._blocks: list[Axes | Ranking] = [
            Ranking(process, rivals, alike, spread)
            for rivals, spread in zip(structure.rankings, survey.rival_spreads, strict=True)
        ]
        if survey.axes:
            self._blocks.append(Axes(process, survey.axes, survey.spreads))
        self._traits = bool(survey.levels) and not alike and len(survey.axes) < process.d
        self._unlike = bool(structure.rankings) and not alike

    def read(
        self,
        points: Tensor,
        dtype: torch.dtype,
        shocks: Tensor | None = None,
        spans: Tensor | None = None,
        even: bool = False,
        sources: Tensor | None = None,
    ) -> Reading:
        """Points [N, d + 1]. The moves need the `shocks` [N, d] and lengths [N] of their steps.
        With `even`, they are the mean over the shocks and their opposites. `sources` are
        the points that gave the steps their volatility, if those are others."""
        survey, process, found = self._survey, self._option.process, Found()
        empty = points.new_empty(0, dtype=dtype)
        left = (1 - points[:, -1:] / self._option.horizon).clamp_min(1e-12).to(dtype)
        local = Local(points, dtype, empty, empty, None, empty, left * self._option.horizon)
        if shocks is not None and spans is not None:
            local.shocks, local.root = shocks.to(dtype), spans.sqrt().to(dtype)[:, None]
        if shocks is not None or self._traits or self._unlike:
            local.drift, local.volatility = (
                part.to(dtype)
                for part in process.coefficients(points if sources is None else sources)
            )
        widths = placed(survey.widths, points)
        if survey.levels and (shocks is not None or self._traits):
            with torch.enable_grad():
                x = points if points.requires_grad else points.detach().requires_grad_()
                scalars = self._scalars(x)
                slopes = [
                    gradient_of(scalars[:, j] / widths[j], x, points.requires_grad).to(dtype)
                    for j in survey.levels
                ]
            scalars = scalars if points.requires_grad else scalars.detach()
            add_levels(found, local, process, torch.stack(slopes, 1), self._traits)
        else:
            scalars = self._scalars(points)
        for block in self._blocks:
            block.add(found, local)
        # A switch may be undefined in a branch of the payoff that is not taken.
        scaled = (scalars / widths).nan_to_num(0.0, 0.0, 0.0)
        found.inputs.append(scaled)
        root = left.sqrt()
        signs, shapes = self._near_kinks(scaled[:, : self._kinks].to(dtype), root)
        inputs = torch.cat(
            [self._standard(found.inputs, dtype), signs, *self._clock(points, root)], 1
        )
        size = 1 + (scalars[:, -1:].abs() / survey.unit).to(dtype)
        moves = None
        if shocks is not None:
            near = (left + _LEAST_ROOT**2).rsqrt()
            odd = torch.full_like(near, not even)
            scales = [odd, near / 2, odd * near.square() / 6]  # as in Taylor's series about a kink
            pairs = zip(found.moves, scales, strict=True)
            moves = torch.cat([move * scale for group, scale in pairs for move in group], 1)
        return Reading(scalars[:, -1], inputs, torch.cat([root * size, shapes], 1), moves)

    def _standard(self, columns: list[Tensor], dtype: torch.dtype) -> Tensor:
        """About 1 in size, with long tails drawn in. A survey that has no scales yet gets none."""
        survey = self._survey
        if survey.centers is None or survey.scales is None:
            return torch.cat([column.double() for column in columns], 1)
        sizes, parts = [column.shape[1] for column in columns], []
        centers, scales = placed(survey.centers, columns[-1]), placed(survey.scales, columns[-1])
        for column, center in zip(columns, centers[: sum(sizes)].split(sizes), strict=True):
            parts.append((column - center.to(column.dtype)).to(dtype))
        z = (torch.cat(parts, 1) * scales[: sum(sizes)].to(dtype)).clamp(-_MOST_INPUT, _MOST_INPUT)
        return z * (1 + z.square() / 4).rsqrt().sqrt()

    def _near_kinks(self, distances: Tensor, root: Tensor) -> tuple[Tensor, Tensor]:
        """Inputs and shapes. Diffusion rounds a kink or a jump off over a width like `root`."""
        z = (_LOGISTIC * distances / root).clamp(-3 * FAR, 3 * FAR)
        near = z.clamp(-FAR, FAR).sigmoid()
        inputs = [2 * near - 1, 2 * (z / 3).sigmoid() - 1, 4 * near * (1 - near)]
        if self._survey.ridged:  # the value keeps such a kink at all times
            sharp = (distances / _RIDGE).clamp(-FAR, FAR).sigmoid()
            inputs += [2 * sharp - 1, 4 * sharp * (1 - sharp)]
        kink = -torch.maximum(near, 1 - near).log() * root
        jump = near - (z > 0).to(z.dtype)
        return torch.cat(inputs, 1), torch.where(placed(self._jumps, z.device), jump, kink)

    def _clock(self, points: Tensor, root: Tensor) -> list[Tensor]:
        option = self._option
        inputs = [3 * root - 2, 3 * root.square() - 1.5, 2 / (1 + 8 * root) - 0.5]
        if option.dates is not None and not option.leaps:
            dates, times = placed(option.dates, points), points[:, -1:].detach().contiguous()
            following = torch.searchsorted(dates, times, right=True).clamp_max(len(dates) - 1)
            wait = (dates[following] - times).clamp_min(0) * (len(dates) / option.horizon)
            inputs.append((2 * wait.sqrt() - 1).to(root.dtype))
        return inputs
