"""The pictures of a stopping problem: where to exercise, the value, and the interval's history."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from torch import Tensor

from deepobstacle.analysis.album import Album
from deepobstacle.analysis.canvas import canvas
from deepobstacle.analysis.pictures.curves import draw_losses
from deepobstacle.analysis.stopping.answer import StoppingAnswer
from deepobstacle.method.stopping.survey import scalars_of
from deepobstacle.problem.domains.cylinder import at_time

_STOP, _WAIT = "tab:red", "tab:blue"
_TICKS, _DOTS, _MOST_TIMES = 241, 400, 128
_TAIL = 0.002  # of the trial paths, left out at each end of an axis
_SHARES = (0.1, 0.5, 0.9)  # of the horizon: the times at which the value is shown


@torch.no_grad()
def draw_run(
    answer: StoppingAnswer, curves: Mapping[str, Any], report: Mapping[str, Any], album: Album
) -> list[Path]:
    paths, d = (
        [album.path(name) for name in ("exercise", "value", "curves")],
        answer.option.process.d,
    )
    with canvas(paths[0], 10 if d == 2 else 6.4, 4.2) as figure:
        (_region if d == 1 else _decisions)(figure.add_subplot(1, 1 + (d == 2), 1), answer)
        if d == 2:
            _plane(figure.add_subplot(1, 2, 2), answer)
    with canvas(paths[1], 6.4, 4.2) as figure:
        _values(figure.subplots(), answer)
    with canvas(paths[2], 10, 3.8) as figure:
        left, right = figure.subplots(1, 2)
        _bounds(left, curves["errors"], report)
        draw_losses(right, curves["training"])
    return paths


def _ticks(values: Tensor, count: int = _TICKS) -> Tensor:
    low, high = _range(values)
    return torch.linspace(low, high, count, dtype=torch.float64)


def _range(values: Tensor) -> tuple[float, float]:
    low, high = (float(values.flatten().nanquantile(share)) for share in (_TAIL, 1 - _TAIL))
    spare = 0.0 if high > low else 0.01 * abs(low) or 1.0
    return low - spare, high + spare


def _times(answer: StoppingAnswer) -> Tensor:
    """Some of those at which one may exercise."""
    schedule = answer.model.schedule
    times = schedule.times[schedule.allowed]
    return times[torch.linspace(0, len(times) - 1, _MOST_TIMES + 1).round().long().unique()]


def _nearest(times: Tensor, horizon: float) -> Tensor:
    """The places of the times that are nearest to those to be shown."""
    return torch.stack([(times - share * horizon).abs().argmin() for share in _SHARES]).unique()


def _measure(answer: StoppingAnswer, points: Tensor) -> tuple[Tensor, str]:
    """The one number that says most about a state, and its name."""
    option = answer.option
    structure, d = answer.model.survey.structure(option), option.process.d
    place, kink = next(((i, k) for i, k in enumerate(structure.kinks) if k.axes - {d}), (-1, None))
    axes = {0} if d == 1 else set() if kink is None else kink.axes - {d}
    if len(axes) == 1:
        return points[:, min(axes)], f"x{min(axes) + 1}"
    name = "payoff" if kink is None else "moneyness (0 at the payoff's first kink)"
    return scalars_of(option, structure)(points)[:, place], name


def _legend(axes: Axes) -> None:
    marks = [Patch(color=_STOP, alpha=0.5, label="exercise")]
    marks.append(Patch(color=_WAIT, alpha=0.25, label="wait"))
    axes.legend(handles=marks + axes.get_legend_handles_labels()[0], loc="upper left")


def _region(axes: Axes, answer: StoppingAnswer) -> None:
    x, times, horizon = _ticks(answer.trials[..., 0]), _times(answer), answer.option.horizon
    t, y = torch.meshgrid(times, x, indexing="ij")
    urge = answer.urge(torch.stack([y, t], -1).flatten(0, 1)).view_as(t).nan_to_num(-1.0)
    if answer.option.dates is None:
        levels = [-torch.inf, 0, torch.inf]
        axes.contourf(times, x, urge.T, levels, colors=[(_WAIT, 0.25), (_STOP, 0.5)])
        if urge.min() < 0 < urge.max():
            axes.contour(times, x, urge.T, [0], colors=_STOP, linewidths=1.2)
    else:
        stops = urge > 0
        axes.set_facecolor((_WAIT, 0.25))
        axes.scatter(t[stops], y[stops], 8, _STOP, marker="s", linewidths=0, rasterized=True)
    axes.plot(0, answer.option.process.start, "k>", clip_on=False, label="start")
    axes.set(xlabel="t", ylabel="x1", title="When to exercise", xlim=(0, 1.01 * horizon))
    axes.set_ylim(float(x[0]), float(x[-1]))
    _legend(axes)


def _decisions(axes: Axes, answer: StoppingAnswer) -> None:
    points = answer.trials[:, :_DOTS].flatten(0, 1)
    stops, (heights, name) = answer.by_network(points)[2], _measure(answer, points)
    width = 0.5 * answer.option.horizon / max(len(answer.trials), 8)
    t = points[:, -1] + width * (torch.arange(len(points)) % _DOTS / _DOTS - 0.5)
    for rows, color, alpha in ((~stops, _WAIT, 0.25), (stops, _STOP, 0.5)):
        axes.scatter(t[rows], heights[rows], 5, color, alpha=alpha, linewidths=0, rasterized=True)
    axes.set(xlabel="t", ylabel=name, ylim=_range(heights))
    axes.set_title("When to exercise, at states of the process (spread out sideways)")
    _legend(axes)


def _plane(axes: Axes, answer: StoppingAnswer) -> None:
    x, y = (_ticks(answer.trials[..., axis], _TICKS // 2) for axis in (0, 1))
    states, times = torch.cartesian_prod(x, y), _times(answer)
    for number, t in enumerate(times[_nearest(times, answer.option.horizon)].tolist()):
        urge = answer.urge(at_time(states, t)).view(len(x), -1).T.nan_to_num(-1.0)
        axes.contourf(x, y, urge, [0, torch.inf], colors=[(_STOP, 0.2)])
        axes.plot([], [], color=f"C{number}", label=f"t = {t:.3g}")
        if urge.min() < 0 < urge.max():
            axes.contour(x, y, urge, [0], colors=f"C{number}", linewidths=1.2)
    axes.plot(*answer.option.process.start, "ko", label="start")
    axes.set(xlabel="x1", ylabel="x2", title="Where to exercise (shaded)")
    axes.legend(loc="upper right")


def _values(axes: Axes, answer: StoppingAnswer) -> None:
    option, trials = answer.option, answer.trials
    line = option.process.d == 1
    style: dict[str, Any] = {} if line else {"linestyle": "", "marker": ".", "markersize": 3}
    times = trials[:-1, 0, -1]
    for place in _nearest(times, option.horizon).tolist():
        points = trials[place, :_DOTS]
        if line:
            points = at_time(_ticks(trials[place : place + 2, :, 0])[:, None], float(times[place]))
        (u, payoff, _), (x, name) = answer.by_network(points), _measure(answer, points)
        axes.plot(x, u, label=f"value at t = {times[place]:.3g}", **style)
    style |= {"linewidth": 1, "markersize": 2}
    axes.plot(x, payoff, color="0.3", label="payoff then", **style)
    axes.set(xlabel=name, title="The value against the payoff")
    axes.grid(alpha=0.3)
    axes.legend()


def _bounds(axes: Axes, checks: Mapping[str, Any], report: Mapping[str, Any]) -> None:
    axes.set(xlabel="step", title="The bounds as training goes on, from few paths")
    if "value" not in checks:
        return
    step, lower, upper = checks["step"], checks["value"], checks["dual_value"]
    low, high = lower - 2 * checks["value_stderr"], upper + 2 * checks["value_stderr"]
    axes.fill_between(step, low, high, color="0.88", label="two standard errors")
    axes.plot(step, upper, marker=".", color=_STOP, label="upper")
    axes.plot(step, lower, marker=".", color=_WAIT, label="lower")
    ends = [report[key] for key in ("value_lower", "value_upper") if key in report]
    if ends:
        axes.axhspan(*ends, color="tab:green", alpha=0.35, label="final interval")
    shown = [*low[len(step) // 3 :].tolist(), *high[len(step) // 3 :].tolist(), *ends]
    if 0 < (span := max(shown) - min(shown)) < torch.inf:  # the first steps would dwarf the rest
        axes.set_ylim(min(shown) - span / 2, max(shown) + span)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="upper right")
