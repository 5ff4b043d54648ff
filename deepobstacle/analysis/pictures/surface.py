"""The graph of u over a plane, seen from above and aside."""

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.colors import LightSource, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.spatial import Delaunay

from deepobstacle.analysis.pictures.maps import Map

_CONTACT = "#f08a8a"
_NODES = 161
_SUN = LightSource(azdeg=200, altdeg=55)
_DARKEST = 0.55  # the share of its colour that a face keeps when it is turned from the light


def draw_graph(figure: Figure, chart: Map, title: str) -> None:
    corners, touching = _triangles(chart)
    axes = figure.add_subplot(projection="3d")
    axes.set(xlabel=chart.plane.labels[0], ylabel=chart.plane.labels[1], zlabel="u", title=title)
    if not len(corners):
        return
    low, high = corners.min((0, 1)), corners.max((0, 1))
    high = np.where(high > low, high, low + 1)
    aspect = chart.aspect or 1.0
    box = np.array([1, aspect, 0.6 * max(1, aspect) * min(aspect, 1 / aspect) ** 0.5])
    colors = colormaps["viridis"](Normalize(low[2], high[2])(corners[..., 2].mean(1)))
    colors[touching] = to_rgba(_CONTACT)
    shown = corners * box / (high - low)
    normals = np.cross(shown[:, 1] - shown[:, 0], shown[:, 2] - shown[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    colors[:, :3] *= _DARKEST + (1 - _DARKEST) * (normals @ _SUN.direction).clip(0)[:, None]
    # Edges of the faces' own colours close the seams between them.
    faces = Poly3DCollection(corners, facecolors=colors, edgecolors=colors, linewidths=0.5)
    faces.set_rasterized(True)
    axes.add_collection3d(faces)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(box, zoom=0.92)
    axes.view_init(elev=32, azim=-58)
    axes.locator_params(nbins=4)
    if touching.any():
        axes.legend(handles=[Patch(color=_CONTACT, label="contact")], loc="upper right")


def _triangles(chart: Map) -> tuple[np.ndarray, np.ndarray]:
    """Their corners [n, 3, 3], which follow both kinds of boundary, and which are in contact."""
    plane, raster = chart.plane, chart.raster
    ticks = [each.numpy() for each in plane.ticks(_NODES)]
    nodes = np.stack(np.meshgrid(*ticks), -1).reshape(-1, 2)
    nodes = np.concatenate([nodes, *chart.loops, *raster.contact])
    x = plane.points(torch.from_numpy(nodes))
    within = plane.domain.contains(x)
    nodes, u = nodes[within.numpy()], chart.view.at(x[within])["u"].numpy()
    if not chart.loops:
        return np.empty((0, 3, 3)), np.empty(0, bool)
    sizes = [np.ptp(each) for each in ticks]
    corners = np.column_stack([nodes, u])[Delaunay(nodes / sizes).simplices]
    middles = plane.points(torch.from_numpy(corners[..., :2].mean(1)))
    corners = corners[plane.domain.inside(middles).numpy() & np.isfinite(corners).all((1, 2))]
    return corners, raster.touches(corners[..., :2].mean(1))
