"""`experiment=auto` and `deepobstacle refine`. Where time matters, the clock is a made-up one."""

import json
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import torch

import deepobstacle
from deepobstacle.config.compose import compose
from deepobstacle.method.functionals.losses import LeastSquares
from deepobstacle.problem.streams import Stream
from deepobstacle.runs import growth, launch, run
from deepobstacle.runs.records import read_records
from deepobstacle.runs.setup import Setup
from deepobstacle.store.hdf import read_tree
from deepobstacle.training.loop import Trainer
from deepobstacle.training.widen import widened
from tests.support import TINY, arrays, assert_same_run, setup_of, shake
from tests.test_durability import FORMAT_1, contents, interrupt_at

SMALL = [*TINY, "train.steps=16", "architecture.grid_nodes=0"]
AUTO = ["string", "experiment=auto", *SMALL, "train.tolerance=1e-9"]
POINTS = np.array([[0.05], [0.15], [0.9]])


def results(path):
    return read_tree(Path(path, "results.h5"), "results")


def rounds(path, *names):
    return [tuple(row[name] for name in names) for row in results(path)["course"]["results"]]


@pytest.fixture(scope="module")
def four_rounds(tmp_path_factory):
    """Do not change it."""
    path = tmp_path_factory.mktemp("auto") / "run"
    return deepobstacle.solve(*AUTO, "train.rounds=4", directory=path)


def with_bounds(monkeypatch, *bounds):
    """Has the assessments find these relative bounds. Returns each one's label and values."""
    conclude, seen = Setup.conclude, []

    def concluding(self, *label):
        report, bound = conclude(self, *label), bounds[min(len(seen), len(bounds) - 1)]
        seen.append((label, self.answer.at(torch.tensor(POINTS))["u"].numpy()))
        return report | {"relative_h1_error_bound": bound}

    monkeypatch.setattr(Setup, "conclude", concluding)
    return seen


def with_clock(monkeypatch, step_seconds, assessment_seconds):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    advance, conclude = Trainer.advance, Setup.conclude

    def advancing(self, *arguments):
        terms, rates = advance(self, *arguments)
        clock.now += len(rates) * step_seconds
        return terms, rates

    def concluding(self, *label):
        clock.now += assessment_seconds
        return conclude(self, *label)

    monkeypatch.setattr(Trainer, "advance", advancing)
    monkeypatch.setattr(Setup, "conclude", concluding)
    for module in (run, launch):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.mark.parametrize(
    "case",
    [("l_shape",), (None, "domain=box", "d=5"), (None, "experiment=paper_slit")],
    ids=["corner", "box", "paper"],
)
def test_a_wider_network_starts_as_the_same_function(case):
    narrow = setup_of(*case, *TINY)
    wide = narrow.with_config(growth.larger(narrow.config, 3))
    old, new = shake(narrow.answer.ansatz), wide.answer.ansatz
    new.load_state_dict(widened(old.state_dict(), new.state_dict()))
    assert sum(p.numel() for p in new.parameters()) > sum(p.numel() for p in old.parameters())
    x = narrow.problem.domain.interior_points(32, Stream(0, "test"))
    before, after = (ansatz(ansatz.prepare(x)) for ansatz in (old, new))
    for name in ("u", "gradient", "flux", "divergence"):
        torch.testing.assert_close(getattr(after, name), getattr(before, name))


def test_the_preset_and_the_growth_of_a_users_settings():
    auto = compose(None, ["experiment=auto", "optimizer=lbfgs", "architecture.grid_nodes=500"])
    assert (auto.train.tolerance, auto.train.seconds) == (0.02, 540)
    second = growth.longer(auto)
    assert second.optimizer == compose(None, ["experiment=accurate"]).optimizer
    assert (second.train.steps, second.architecture.grid_nodes) == (1000, 1000)
    for nodes in (None, 0):
        config = growth.with_keys(auto, {"architecture.grid_nodes": nodes})
        assert growth.longer(config).architecture.grid_nodes == nodes


def test_rounds_grow_from_the_ordinary_run_and_their_curves_run_on(four_rounds):
    path, report = four_rounds.directory, four_rounds.report
    sizes = [(16, 64, 8), (32, 64, 8), (64, 64, 12), (128, 128, 12)]
    assert rounds(path, "steps", "points", "width") == sizes
    assert (report["ending"], report["tolerance_reached"]) == ("rounds", False)
    plain, tree = deepobstacle.solve("string", *SMALL), results(path)
    assert rounds(path, "h1_error_bound")[0] == (plain.report["h1_error_bound"],)
    assert torch.equal(tree["training"]["loss"][:16], results(plain.directory)["training"]["loss"])
    assert tree["training"]["step"].tolist() == list(range(1, 241)) and report["steps"] == 240
    assert tree["errors"]["step"].tolist() == [0, *range(16, 241, 32)]
    assert report["h1_error"] < report["h1_error_bound"] < plain.report["h1_error_bound"] / 3
    (record,) = read_records(path)
    assert (record.settings["train.steps"], record.settings["optimizer.name"]) == (16, "adam")


def test_rounds_resume_bit_for_bit(cli, monkeypatch, four_rounds):
    with monkeypatch.context() as patch:
        interrupt_at(patch, 80)  # in the middle of the first wider round
        assert cli("train", *AUTO, "train.rounds=4", "hydra.run.dir=cut")[0] == 143
    assert deepobstacle.load("cut").report["status"] == "interrupted"
    status, output, _ = cli("resume", "cut")
    assert status == 0 and "round 4  100%" in output and "the rounds are spent" in output
    assert_same_run(four_rounds.directory, Path("cut"))
    assert deepobstacle.load("cut").report | {"seconds": 0} == four_rounds.report | {"seconds": 0}


def test_a_signal_does_not_wait_for_an_assessment(cli, monkeypatch, four_rounds):
    def conclude(self, *label):
        signal.raise_signal(signal.SIGINT)
        raise AssertionError("the assessment went on")

    with monkeypatch.context() as patch:
        patch.setattr(Setup, "conclude", conclude)
        assert cli("train", *AUTO, "train.rounds=2", "hydra.run.dir=run")[0] == 130
    assert cli("resume", "run")[0] == 0
    assert rounds("run", "h1_error_bound") == rounds(four_rounds.directory, "h1_error_bound")[:2]


def test_the_tolerance_is_judged_at_each_rounds_end_on_fresh_points(cli, monkeypatch):
    seen = with_bounds(monkeypatch, 0.5, 1e-9)
    status, output, _ = cli("train", *AUTO, "hydra.run.dir=run")
    assert status == 0 and "was reached" in output and "together with 98% confidence" in output
    assert len({label for label, _ in seen}) == len(seen) == 2
    assert deepobstacle.load("run").report["ending"] == "tolerance"


def test_early_assessments_are_not_repeated_in_vain(monkeypatch):
    monkeypatch.setattr(Setup, "measure", lambda self: {"relative_h1_majorant": 0.01})
    seen = with_bounds(monkeypatch, 0.03)
    deepobstacle.solve("string", *SMALL, "train.steps=128", "train.tolerance=0.02")
    assert [label[-1] for label, _ in seen] == [0, 128]


def test_the_best_round_is_the_answer_also_after_a_resume(cli, monkeypatch):
    seen = with_bounds(monkeypatch, 0.5, 0.1, 0.2)
    interrupt_at(monkeypatch, 80)
    grid = "architecture.grid_nodes=64", "architecture.grid_above=0"  # part of each round's answer
    assert cli("train", *AUTO, *grid, "train.rounds=3", "hydra.run.dir=run")[0] == 143
    np.testing.assert_allclose(deepobstacle.load("run")(POINTS), seen[1][1], rtol=1e-10)
    assert "up to round 3. The answer is that of round 2" in cli("resume", "run")[1]
    solution = deepobstacle.load("run")
    assert solution.report["relative_h1_error_bound"] == 0.1
    np.testing.assert_allclose(solution(POINTS), seen[1][1], rtol=1e-10)
    assert not np.allclose(solution(POINTS), seen[2][1], rtol=1e-8, atol=0)


def test_a_later_round_that_diverges_leaves_the_earlier_answer(cli, monkeypatch):
    integrands, seen = LeastSquares.integrands, with_bounds(monkeypatch, 0.5)
    monkeypatch.setattr(
        LeastSquares, "integrands", lambda *given: integrands(*given) * (np.nan if seen else 1)
    )
    status, output, error = cli("train", *AUTO, "train.recoveries=0", "hydra.run.dir=run")
    assert status == 0 and "non-finite" in output and "round 1 stands" in error
    np.testing.assert_allclose(deepobstacle.load("run")(POINTS), seen[0][1], rtol=1e-6)


@pytest.mark.parametrize(
    ("steps", "step_seconds"),
    [(32, 0.25), (9000, 0.35)],
    ids=["a last round that is sized", "a first round that is too long"],
)
def test_the_time_is_used_and_kept_and_the_rate_decays(cli, monkeypatch, steps, step_seconds):
    clock = with_clock(monkeypatch, step_seconds, 2.0)
    words = [*AUTO, f"train.steps={steps}", "train.seconds=120", "hydra.run.dir=run"]
    status, output, _ = cli("train", *words)
    assert status == 0 and "the time is spent" in output and "deepobstacle refine run" in output
    assert 70 < clock.now <= 120
    rates = arrays("run/results.h5", "training")["training/learning_rate"]
    assert rates[-1] < 0.1 * rates[-rounds("run", "steps")[-1][0] :].max()


def test_refine_goes_on_as_more_rounds_would_have(cli, four_rounds):
    assert cli("train", "string", *SMALL, "hydra.run.dir=run")[0] == 0
    before = contents("run")
    status, output, _ = cli("refine", "run", "train.tolerance=1e-9", "train.rounds=2")
    assert status == 0 and "run-refined" in output and contents("run") == before
    assert cli("refine", "run-refined", "-o", "last", "train.rounds=1")[0] == 0
    assert_same_run(four_rounds.directory, Path("last"))
    refined = {record.path.name for record in read_records(Path()) if "refined" in record.settings}
    assert refined == {"run-refined", "last"}


def test_refine_resumes_with_the_sizes_that_it_was_given(cli, monkeypatch, four_rounds):
    words = ["train.steps=40", "architecture.width=13", "train.rounds=1"]
    with monkeypatch.context() as patch:
        patch.setattr(Setup, "conclude", lambda *_: signal.raise_signal(signal.SIGTERM))
        assert cli("refine", four_rounds.directory, *words, "-o", "new")[0] == 143
    np.testing.assert_array_equal(deepobstacle.load("new")(POINTS), four_rounds(POINTS))
    assert cli("resume", "new")[0] == 0
    assert rounds("new", "number", "steps", "width") == [(4, 128, 12), (5, 40, 13)]


def test_refine_asks_for_more_than_a_run_has_unless_told_otherwise(cli, monkeypatch):
    with_bounds(monkeypatch, 0.01, 0.01, 0.01, 0.004)
    assert cli("train", "string", *SMALL, "hydra.run.dir=run")[0] == 0
    assert "tolerance 0.02 was reached" in cli("refine", "run", "train.tolerance=0.02")[1]
    assert "tolerance 0.005 was reached" in cli("refine", "run")[1]
    assert [results(name)["step"] for name in ("run-refined", "run-refined2")] == [16, 48]


def test_refine_takes_a_released_run_further(cli):
    shutil.copytree(FORMAT_1, "run")
    words = [
        "train.rounds=1",
        "train.steps=128",
        "train.tolerance=1e-9",
        "evaluation.figures=false",
    ]
    assert cli("refine", "run", *words)[0] == 0
    report = deepobstacle.load("run-refined").report
    assert report["steps"] == results("run")["step"] + 128
    assert report["h1_error_bound"] < json.loads(Path("run/expected.json").read_text())["bound"]


def test_refine_needs_no_tables_file(cli):
    Path("ground.csv").write_text("x,z\n-1,-1\n-0.5,0.1\n0,0.3\n0.5,0\n1,-1\n")
    Path("p.yaml").write_text("d: 1\ndomain: {shape: ball, radius: 1}\nobstacle: ground.csv\n")
    assert cli("train", "p.yaml", *SMALL, "hydra.run.dir=run")[0] == 0
    Path("ground.csv").unlink()
    assert cli("refine", "run", "train.rounds=1", "train.tolerance=1e-9", "-o", "new")[0] == 0
    solution = deepobstacle.load("new")
    assert solution.report["steps"] == 48 and solution([[0.0]])[0] >= 0.3 - 1e-9


def test_rounds_without_a_bound_end_with_the_last(cli):
    assert cli("train", "string", *SMALL, "loss=energy", "hydra.run.dir=run")[0] == 0
    assert cli("refine", "run", "train.tolerance=0.1")[0] == 2
    assert "The answer is that of round 2" in cli("refine", "run", "train.rounds=1")[1]


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("force=1", "cannot change"),
        ("architecture.depth=2", "cannot change"),
        ("experiment=accurate", "cannot change"),
        ("architecture.width=10", "cannot fall below this run's 12"),
        ("tolerance=0.1", "Did you mean 'train.tolerance'"),
        ("train.seconds=-1", "must be positive"),
        ("train.seconds=soon", "must be a number"),
        ("seed=0,1", "one value"),
        ("0.01", "key=value"),
    ],
)
def test_refine_refuses_bad_input(cli, four_rounds, word, message):
    status, _, error = cli("refine", four_rounds.directory, word, "-o", "new")
    assert status == 2 and message in error and not Path("new").exists(), error


def test_refine_overwrites_no_run(cli, four_rounds):
    before = contents(four_rounds.directory)
    assert cli("refine", four_rounds.directory, "-o", four_rounds.directory)[0] == 2
    assert cli("refine", "nowhere")[0] == 2 and contents(four_rounds.directory) == before


def test_a_damaged_course_gets_a_message(cli, four_rounds):
    shutil.copytree(four_rounds.directory, "run")
    with h5py.File("run/checkpoint.h5", "r+") as file:
        del file["course/round"]
    status, _, error = cli("refine", "run")
    assert status == 2 and "damaged" in error
