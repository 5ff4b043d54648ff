"""Short real trainings, against exact solutions and a mesh solver."""

from pathlib import Path

import numpy as np
import pytest
import skfem
import torch

import deepobstacle
from deepobstacle.resources import examples
from tests.fem import solve_on_mesh
from tests.support import FRAME, SQUARE, TINY, assert_same_run

SHORT = [
    "train.steps=400",
    "train.points=256",
    "architecture.width=32",
    "evaluation.points=8192",
    "evaluation.figures=false",
]


def assert_solved(report, error):
    assert report["relative_l2_error"] < error
    assert report["h1_error"] < report["h1_error_bound"] < 15 * report["h1_error"]
    assert report["l2_error"] < report["l2_error_bound"]


@pytest.mark.parametrize(
    ("problem", "error"),
    [
        ((None, "d=20"), 5e-3),
        ((None, "d=100"), 2e-2),
        (("string", "dtype=float64"), 2e-3),
        (("torsion_ball", "d=5", "optimizer=soap"), 2e-3),
        (("string", "optimizer=lbfgs", "train.steps=60"), 1e-2),
    ],
    ids=str,
)
def test_short_training_reaches_its_error(problem, error):
    assert_solved(deepobstacle.solve(problem[0], *SHORT, *problem[1:]).report, error)


@pytest.mark.parametrize("loss", ["L", "J", "energy", "energy_penalty", "residual"])
def test_every_loss_solves_the_ball(loss):
    solution = deepobstacle.solve(None, "d=1", f"loss={loss}", *SHORT)
    report = solution.report
    assert report["relative_l2_error"] < 0.05
    assert (
        solution.contact([1.5, 1.8]).tolist() == [False, False]
        and solution.contact([0.0, 0.2, 0.4]).any()
    )
    if loss not in "LJ":
        assert report["h1_error_bound"] is None and "no flux" in report["bound_reason"]
        assert report["verdict"] == "unverified"


@pytest.mark.parametrize(("length", "shift", "size"), [(1e-3, 5.0, 1e3), (1e3, -7e3, 1e-3)])
def test_units_do_not_matter(length, shift, size):
    def report(length, shift, size):
        problem = {
            "d": 2,
            "domain": {"shape": "box", "lower": shift - length, "upper": shift + length},
            "define": {"s": f"sum(((X - {shift})/{length})^2) - 0.49"},
            "obstacle": 0,
            "force": f"{size / length**2}*where(s > 0, -16*s - 3.92, -4)",
            "boundary": f"{size}*s^2",
            "exact": f"{size}*max(s, 0)^2",
        }
        return deepobstacle.solve(problem, *SHORT, "train.steps=200").report

    plain, scaled = report(1, 0, 1), report(length, shift, size)
    assert_solved(scaled, 2e-2)
    assert scaled["relative_h1_error"] == pytest.approx(plain["relative_h1_error"], rel=0.2)
    assert scaled["l2_norm"] == pytest.approx(size * length * plain["l2_norm"], rel=5e-2)
    assert scaled["h1_error_bound"] == pytest.approx(size * plain["h1_error_bound"], rel=0.2)


def test_polygon_with_a_hole_against_finite_elements():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 4, 97), np.linspace(0, 3, 73))
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda x: (abs(x - 1.5) < 0.5).all(0)))
    basis, u = solve_on_mesh(mesh, lambda x: -0.3 + 0 * x[0], force=-1.0)
    solution = deepobstacle.solve({"d": 2, "domain": FRAME, "obstacle": -0.3, "force": -1}, *SHORT)
    difference = solution(mesh.p.T) - u
    assert np.linalg.norm(difference) < 0.02 * np.linalg.norm(u)
    assert (
        np.sqrt(skfem.Functional(lambda w: w.e**2).assemble(basis, e=difference))
        < solution.report["l2_error_bound"]
    )


def test_two_obstacles_against_the_exact_solution():
    """A string pressed to a floor on the left and to a ceiling on the right."""
    problem = {
        "d": 1,
        "domain": SQUARE,
        "obstacle": -1,
        "upper_obstacle": 1,
        "force": "where(x > 0, 32, -32)",
        "exact": "where(x > 0, 1, -1)*(1 - 16*max(abs(abs(x) - 0.5) - 0.25, 0)^2)",
    }
    solution = deepobstacle.solve(problem, *SHORT, "architecture.grid_nodes=0")
    assert_solved(solution.report, 1e-2)
    assert solution.contact([-0.5, 0, 0.5]).tolist() == [True, False, True]
    assert solution.multiplier([-0.5, 0, 0.5]) == pytest.approx([32, 0, -32], abs=4)


def test_a_jump_gets_a_ramp_and_the_solution_stays_continuous():
    problem = {
        "d": 1,
        "domain": SQUARE,
        "obstacle": "abs(x) < 0.5",
        "exact": "min(1, 2 - 2*abs(x))",
    }
    solution = deepobstacle.solve(problem, *SHORT)
    assert_solved(solution.report, 5e-2)
    assert np.ptp(solution([0.5 - 1e-9, 0.5 + 1e-9])) < 1e-6


def test_no_bound_is_given_when_u_inherits_a_jump():
    problem = {"d": 5, "domain": {"shape": "ball", "radius": 1}, "obstacle": "r < 0.5"}
    report = deepobstacle.solve(problem, *TINY, "architecture=paper").report
    assert report["h1_error_bound"] is None and "jump" in report["bound_reason"]


def test_a_poor_run_never_looks_like_a_success():
    report = deepobstacle.solve(None, "experiment=paper_ball10", *TINY).report
    assert report["verdict"] == "unreliable" and "Do not trust" in report["advice"]
    assert report["h1_error"] < report["h1_error_bound"]
    assert report["uniform_l2_error"] == pytest.approx(report["l2_error"], rel=0.2)


def test_training_reads_neither_exact_nor_the_name():
    lines = examples()["hemisphere"].read_text().splitlines()
    Path("other.yaml").write_text("\n".join(line for line in lines if not line.startswith("exact")))
    runs = [
        deepobstacle.solve(name, *TINY, "train.steps=70") for name in ("hemisphere", "other.yaml")
    ]
    assert_same_run(runs[0].directory, runs[1].directory, ("weights", "training"))
    assert runs[1].report["l2_error"] is None
    assert runs[0].report["h1_error_bound"] == runs[1].report["h1_error_bound"]


def test_python_functions_as_data():
    problem = {
        "d": 2,
        "domain": {
            "shape": "implicit",
            "inside": lambda x: 1 - x.square().sum(1),
            "lower": -1,
            "upper": np.ones(2),
        },
        "upper_obstacle": lambda x: 1 - x.norm(dim=1),
        "force": lambda x: 4.0,
    }
    solution = deepobstacle.solve(problem, *SHORT, directory="run", seed=1, optimizer={"lr": 8e-3})
    x = torch.tensor([[0.2, 0.0], [0.0, 0.8], [2.0, 0.0]])
    np.testing.assert_allclose(solution(x), [0.71, 0.2, np.nan], atol=5e-3)
    np.testing.assert_allclose(solution.gradient(x)[:2], [[-0.4, 0], [0, -1]], atol=5e-2)
    assert solution.contact(x).tolist() == [False, True, False]
    assert solution.multiplier(x)[1] == pytest.approx(1 / 0.8 - 4, rel=0.2)
    assert solution(np.empty((0, 2))).shape == (0,)
    with pytest.raises(deepobstacle.InputError, match="Python function"):
        deepobstacle.load("run")
    np.testing.assert_array_equal(deepobstacle.load("run", problem)(x.numpy()), solution(x))


def test_solve_leaves_a_live_hydra_alone():
    import hydra

    Path("mine.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.3"):
        assert deepobstacle.solve(None, *TINY).report["steps"] == 8
        assert hydra.compose("mine").answer == 42


@pytest.mark.parametrize(
    "elsewhere", ["0", "log(r)*(1 - x^2)*(1 - y^2)", "50*sin(9*x)*(1 - x^2)*(1 - y^2)"]
)
def test_only_the_boundary_values_of_boundary_count(elsewhere):
    problem = {
        "d": 2,
        "domain": SQUARE,
        "obstacle": -1,
        "boundary": f"where(x >= 1, cos(pi*y/2), {elsewhere})",
        "exact": "cos(pi*y/2)*(exp(pi*(x + 1)/2) - exp(-pi*(x + 1)/2))/(exp(pi) - exp(-pi))",
    }
    assert_solved(deepobstacle.solve(problem, *SHORT, "train.steps=200").report, 1e-2)
