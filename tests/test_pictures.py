import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
import torch

import deepobstacle
from deepobstacle.analysis.canvas import canvas
from deepobstacle.analysis.pictures.maps import Map, add_colour_bar, colour_scale
from deepobstacle.analysis.pictures.outline import outline
from deepobstacle.analysis.pictures.raster import Raster, rasterise
from deepobstacle.analysis.section import Section
from deepobstacle.analysis.touch import Mesh, separations
from deepobstacle.problem.domains import Ball, Polygon
from tests.support import TINY, setup_of

DISC = Ball(torch.zeros(2, dtype=torch.float64), 1.0)


def test_an_outline_keeps_corners_and_holes():
    shell, hole = [[0, 0], [4, 0.3], [3.7, 3], [2.1, 1.9], [0.2, 3.1]], [[1, 1], [2, 1], [1.6, 1.7]]
    loops = outline(Section.along_axes(Polygon(shell, [hole]), 2), 129)
    found = sorted((shapely.Polygon(loop) for loop in loops), key=lambda shape: shape.area)
    for shape, ring in zip(found, (hole, shell), strict=True):
        assert shape.symmetric_difference(shapely.Polygon(ring)).area < 1e-3


def test_the_outline_of_a_section_lies_on_the_boundary():
    ball = Ball(torch.zeros(5, dtype=torch.float64), 1.0)
    plane = Section.along_axes(ball, 2)
    plane.origin = torch.tensor([0, 0, 0.6, 0, 0], dtype=torch.float64)
    (loop,) = outline(plane, 65)
    np.testing.assert_allclose(np.linalg.norm(loop, axis=1), 0.8, atol=1e-6)


@pytest.mark.parametrize("width", [0.2, 0.006])
def test_free_boundaries_are_smooth_even_between_the_nodes(width):
    def at(x):
        r = x.norm(dim=1)
        return {"u": r, "residual": r, "separation": ((r - 0.5).abs() - width).clamp_min(-0.004)}

    raster = rasterise(SimpleNamespace(at=at), Section.along_axes(DISC, 2), 81)
    radii = sorted((np.linalg.norm(loop, axis=1) for loop in raster.contact), key=np.mean)
    for found, radius in zip(radii, (0.5 - width, 0.5 + width), strict=True):
        np.testing.assert_allclose(found, radius, atol=2e-3)  # a twelfth of the first grid's cell
    assert np.isfinite(raster.u).all()  # or a white fringe would show inside the outline


def test_a_ring_of_contact_far_thinner_than_a_cell_is_whole():
    def at(x):
        r = x.norm(dim=1)
        return {"u": r, "residual": r, "separation": (r - 0.5).abs() - 2e-4}

    raster = rasterise(SimpleNamespace(at=at), Section.along_axes(DISC, 2), 81)
    x, y = np.concatenate(raster.contact).T
    np.testing.assert_allclose(np.hypot(x, y), 0.5, atol=1e-2)
    assert np.diff(np.sort(np.arctan2(y, x))).max() < 0.03  # two of the finest cells


def test_a_grid_that_passes_just_above_a_sharp_crest_rests_on_it():
    """The spiral's crests lie at 1/r = k on the first axis. The outer ones are blunt."""
    answer = setup_of("spiral").answer
    x = torch.tensor([[0.2, 0], [0.2, 0], [1 / 5.5, 0], [0.5, 0]], dtype=torch.float64)
    batch, ones = answer.ansatz.prepare(x), torch.ones(4, dtype=torch.float64)
    gap = torch.tensor([0.01, 0.1, 0.01, 0.01], dtype=torch.float64) / answer.ansatz.unit
    mesh = Mesh(
        0.004 / answer.ansatz.length * ones, 4 * answer.ansatz.length / answer.ansatz.unit * ones
    )
    for grid, expected in ((mesh, [True, False, False, False]), (None, [False] * 4)):
        apart = separations(answer.problem, answer.ansatz, batch, {1: gap}, 0 * gap, grid)
        assert (apart[1] <= 0).tolist() == expected


def test_contact_without_pressure_is_told_from_a_small_gap():
    """On l_shape, u = 0 and λ = 0 for 3/4 < r < 5/4. Nearer the corner the load lifts u."""
    answer = setup_of("l_shape").answer
    r = torch.tensor([0.7, 0.8, 1.2, 1.0], dtype=torch.float64)
    batch = answer.ansatz.prepare(r[:, None] * torch.tensor([-1, 1]) / math.sqrt(2))
    gap = torch.tensor([1e-5, 1e-5, 1e-5, 1e-2], dtype=torch.float64)
    touching = answer.touching(batch, {1: gap}, 0 * gap, torch.zeros(2, 4))
    assert touching[1].tolist() == [False, True, True, False]


def test_contact_reaches_a_wall_at_which_the_pressure_ends():
    """The bearing's load is 0.1·sin(x): it lifts u at the left wall, and presses at the right."""
    answer = setup_of("bearing").answer
    x = torch.tensor([[6.26, 10], [0.02, 10], [6.26, 10]], dtype=torch.float64)
    gap = torch.tensor([2e-4, 2e-4, 5e-3]) * answer.problem.domain.surrogate(x)
    touching = answer.touching(answer.ansatz.prepare(x), {1: gap}, 0 * gap, torch.zeros(2, 3))
    assert touching[1].tolist() == [True, False, False]


def test_vector_formats(cli, ball_run):
    assert cli("compare", ball_run, "--plot", "c.pdf")[0] == 0
    assert Path("c.pdf").read_bytes().startswith(b"%PDF-")
    assert ".png or .pdf or .svg" in cli("compare", ball_run, "--plot", "c.jpg")[2]
    assert "figure_format" in cli("train", "evaluation.figure_format=jpg")[2]
    for words in (["plot", "--animate"], ["export", "u.vtu", "--frames", 3], ["export", "u.pvd"]):
        assert cli(words[0], ball_run, *words[1:])[0] == 2


def test_a_part_with_an_obstacle(cli):
    """u = x² − 1.5x rests on the right end, with the force 2u′ = 1 there."""
    rod = {"d": 1, "domain": {"shape": "box", "lower": 0, "upper": 1}, "diffusion": 2, "force": -4}
    rod["boundary"] = {"left": 0, "right": {"flux": 0, "obstacle": -0.5}}
    words = [*TINY, "train.steps=150", "architecture.width=16", "evaluation.figures=true"]
    deepobstacle.solve(rod, *words, "evaluation.figure_format=svg", directory="run")
    assert "contact on the boundary" in Path("run/figures/solution.svg").read_text()
    Path("p.csv").write_text("x\n0.5\n1\n2\n")
    header, *rows = cli("predict", "run", "p.csv")[1].split()
    assert header == "x1,u,obstacle,multiplier,contact"
    expected = [[0.5, -0.5, -np.inf, 0, 0], [1, -0.5, -0.5, 1, 1], [2, *[np.nan] * 4]]
    np.testing.assert_allclose(np.loadtxt(rows, delimiter=","), expected, atol=0.05)


def test_a_speck_in_a_large_box_with_no_residual():
    speck = {"shape": "implicit", "inside": "hypot(x - 0.312, y - 0.213) < 0.003"}
    problem = {"d": 2, "domain": speck | {"lower": -1, "upper": 1}, "obstacle": 0, "force": -1}
    plane = Section.along_axes(setup_of(problem).problem.domain, 2)
    (loop,) = outline(plane, 65)
    np.testing.assert_allclose(np.linalg.norm(loop - [0.312, 0.213], axis=1), 0.003, rtol=1e-4)
    zero, ticks = np.zeros((9, 9)), [each.numpy() for each in plane.ticks(9)]
    chart = Map(SimpleNamespace(parts=None), plane, Raster(ticks, zero, zero, zero), [loop])
    with canvas(Path("zero.png"), 2, 2) as figure:
        axes = figure.subplots()
        add_colour_bar(axes, chart.draw(axes, "residual", colour_scale([chart], "residual")))
