"""A field over a plane, cut to the domain, with the contact set and the boundary."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from deepobstacle.analysis.canvas import in_decades
from deepobstacle.analysis.pictures.outline import outline
from deepobstacle.analysis.pictures.raster import Raster, rasterise
from deepobstacle.analysis.pictures.sides import CONTACT, mark_outline
from deepobstacle.analysis.section import Section
from deepobstacle.analysis.view import View

COLOURS = {"u": "viridis", "residual": "magma"}
_RESIDUAL_RANGE = 300  # of the colours, from the least to the greatest
_LEAST_RESIDUAL = 1e-200  # matplotlib takes a logarithmic scale near 1e-300 for an empty one
_MOST_STRETCH = 5  # a longer domain is not drawn to scale
_MARGIN = 0.015  # around the domain, which leaves room for the marks on its boundary


@dataclass
class Map:
    view: View
    plane: Section
    raster: Raster
    loops: list[np.ndarray]  # of the domain's outline

    @staticmethod
    def of(view: View, plane: Section, nodes: int, loops: list[np.ndarray] | None = None) -> "Map":
        """`loops` spares the search for an outline that is known."""
        if loops is None:  # where the plane is all of the domain, small holes must show too
            loops = outline(plane, 257 if view.problem.space.d == 2 else 129)
        return Map(view, plane, rasterise(view, plane, nodes), loops)

    @property
    def aspect(self) -> float | None:
        """The height for a width of 1, if it is drawn to scale."""
        width, height = (float(np.ptp(ticks)) for ticks in self.raster.ticks)
        to_scale = max(width / height, height / width) < _MOST_STRETCH
        return height / width if to_scale and "t" not in self.plane.labels else None

    def draw(self, axes: Axes, field: str, norm: Normalize) -> AxesImage:
        """`field` is u or residual."""
        (s, t), is_u = self.raster.ticks, field == "u"
        ds, dt = (s[1] - s[0]) / 2, (t[1] - t[0]) / 2
        image = axes.imshow(
            getattr(self.raster, field).T.clip(norm.vmin, norm.vmax),
            cmap=COLOURS[field],
            norm=norm,
            origin="lower",
            extent=(s[0] - ds, s[-1] + ds, t[0] - dt, t[-1] + dt),
            aspect="equal" if self.aspect else "auto",
            interpolation="bilinear",
            interpolation_stage="data",
        )
        layers = [image, *self._mark_contact(axes, is_u)]
        for layer in layers:
            self._clip(axes, layer)
        for loop in self.loops:
            mark_outline(axes, self.view, loop, self.plane.points(torch.from_numpy(loop)))
        if self.loops:  # a section may be far smaller than the domain
            s, t = np.sort(np.concatenate(self.loops), 0).T
        ds, dt = _MARGIN * np.ptp(s), _MARGIN * np.ptp(t)
        ds, dt = (max(ds, dt),) * 2 if self.aspect else (ds, dt)
        axes.set(xlim=(s[0] - ds, s[-1] + ds), ylim=(t[0] - dt, t[-1] + dt))
        axes.set(xlabel=self.plane.labels[0], ylabel=self.plane.labels[1])
        axes.spines[:].set_visible(False)
        axes.locator_params(nbins=5)
        return image

    def mark_line(self, axes: Axes, line: Section) -> None:
        ends = line.grid(2)[1] @ self.plane.axes.T
        (dots,) = axes.plot(*ends.T, color="white", linewidth=0.8, linestyle=":")
        self._clip(axes, dots)

    def _clip(self, axes: Axes, layer: Artist) -> None:
        layer.set_visible(bool(self.loops))
        if self.loops:
            layer.set_clip_path(_path(self.loops), axes.transData)

    def _mark_contact(self, axes: Axes, hatched: bool) -> list[Artist]:
        if not self.raster.contact:
            return []
        path, color = _path(self.raster.contact), CONTACT if hatched else "cyan"
        style: dict[str, Any] = {"fill": False, "edgecolor": color, "joinstyle": "round"}
        patches = [PathPatch(path, linewidth=0.9 if hatched else 0.5, **style)]
        if hatched:
            patches.append(PathPatch(path, linewidth=0, hatch="///", **style))
        patches[-1].set_label("contact" if hatched else "free boundary")
        return [axes.add_artist(patch) for patch in patches]  # add_patch would measure each curve


def colour_scale(maps: list[Map], field: str) -> Normalize:
    """One for all of them."""
    values = np.stack([getattr(each.raster, field) for each in maps])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if field == "u":
        return Normalize(values.min(), values.max())
    top = max(float(np.quantile(values[::7], 0.9995)), _LEAST_RESIDUAL)
    return LogNorm(top / _RESIDUAL_RANGE, top)


def add_colour_bar(axes: Axes, image: AxesImage) -> None:
    """As high as the map, whatever its shape."""
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.045, 1)))
    if isinstance(image.norm, LogNorm):
        in_decades(bar.ax.yaxis)


def add_legend(figure: Figure, panels: list[Axes]) -> None:
    """Below the figure, with each label of these panels once."""
    pairs = [zip(*axes.get_legend_handles_labels(), strict=True) for axes in panels]
    handles = {label: handle for each in pairs for handle, label in each}
    if handles:
        columns = len(handles) if figure.get_figwidth() > 8 else 3
        style: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "frameon": False}
        figure.legend(handles.values(), handles.keys(), **style)


def _path(loops: list[np.ndarray]) -> Path:
    return Path.make_compound_path(*(Path(loop, closed=True) for loop in loops))
