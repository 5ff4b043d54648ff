"""The paper's method, as the paper states it."""

import pytest
import torch

from benchmarks import slit
from benchmarks.plain import plain_loss
from deepobstacle.method.functionals.losses import LOSSES
from deepobstacle.method.networks import activations
from deepobstacle.method.networks.network import Network
from deepobstacle.problem.streams import Stream
from deepobstacle.training.gradient import accumulate
from deepobstacle.training.ranks import Ranks
from tests.support import setup_of, shake, trainer_of


@pytest.mark.parametrize(
    ("preset", "count", "steps", "points"),
    [
        ("paper_ball10", 65112, 10000, 20000),
        ("paper_ball20", 148672, 14000, 20000),
        ("paper_slit", 66654, 10000, 4000),
    ],
)
def test_presets(preset, count, steps, points):
    setup = setup_of(None, f"experiment={preset}")
    config = setup.config
    assert sum(parameter.numel() for parameter in setup.answer.ansatz.parameters()) == count
    assert (config.train.steps, config.train.points, config.optimizer.lr) == (steps, points, 1e-3)
    assert config.optimizer.clip is None and not config.sampler.mixture


def test_loss_and_gradient_in_chunks_equal_plain_autograd():
    trainer = trainer_of(
        setup_of(None, "experiment=paper_ball10", "architecture.width=16", "dtype=float64")
    )
    ansatz, points = trainer.ansatz, trainer.sampler.draw(1, 300, Stream(0, "test"))
    chunks = [ansatz.prepare(x, points.log_weight[:100]) for x in points.x.split(100)]
    loss = accumulate(ansatz, trainer.loss, chunks, 0.0, Ranks())[0]
    volume = torch.pi**5 / 120 * 2**10
    expected = plain_loss(ansatz, points.x, volume / 300)
    torch.testing.assert_close(loss, expected.detach())
    parameters = list(ansatz.parameters())
    for parameter, gradient in zip(
        parameters, torch.autograd.grad(expected, parameters), strict=True
    ):
        torch.testing.assert_close(parameter.grad, gradient, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("problem", [("d=3",), ("domain=slit",)])
def test_L_and_J_agree_in_expectation(problem):
    setup = setup_of(
        None, *problem, "architecture=paper", "architecture.width=8", "loss=J", "sampler=uniform"
    )
    ansatz = shake(setup.answer.ansatz, 0.5)
    points = trainer_of(setup).sampler.draw(1, 200_000, Stream(0, "test"))
    batch = ansatz.prepare(points.x, points.log_weight)
    with torch.no_grad():
        j, el = (
            LOSSES[name](setup.config.loss).integrands(ansatz, batch, 0.0) * batch.weight
            for name in "JL"
        )
    difference = (el - j).sum(0)
    noise = difference.std() * len(difference) ** 0.5
    assert difference.sum().abs() < 4 * noise < 0.05 * difference.abs().sum()
    assert (j >= 0).all()


def test_straight_through_estimator():
    z = torch.tensor([-0.1, 0.0, 0.2, 0.5, 0.6], requires_grad=True)
    value = activations.step(0.5)(z)[0]
    assert value.tolist() == [0, 1, 1, 1, 1]
    assert torch.autograd.grad(value.sum(), z)[0].tolist() == [0, 2, 2, 2, 0]


@pytest.mark.parametrize("layer", [1, 2])
def test_a_step_layer_makes_the_multiplier_piecewise_constant(layer):
    overrides = (
        "experiment=paper_slit",
        "architecture.multiplier_widths=[4,4,4]",
        f"architecture.step_layer={layer}",
    )
    setup = setup_of(None, *overrides)
    shake(setup.answer.ansatz, 1.0)
    x = setup.problem.domain.interior_points(500, Stream(0, "test"))
    assert 1 < len(setup.answer.at(x)["multiplier"].round(decimals=10).unique()) <= 2**4


def test_hybrid_network_gives_the_characteristic_function_of_a_simplex():
    """Steps of the four barycentric coordinates, then a tree of minima made of ReLUs."""
    stream = Stream(0, "test")
    vertices = 2 * stream.normal(4, 3)
    barycentric = torch.cat([vertices.T, torch.ones(1, 4)]).inverse()
    w = torch.tensor([[1.0, 1], [-1, -1], [1, -1], [-1, 1]])
    v = torch.tensor([[0.5, -0.5, -0.5, -0.5]])
    weights = [torch.block_diag(w, w), w @ torch.block_diag(v, v), v]
    network = Network(
        [3, 4, 8, 4, 1], [activations.step(0.5), activations.relu, activations.relu], stream
    )
    layers = [barycentric, *(torch.nn.functional.pad(weight, (0, 1)) for weight in weights)]
    network.load_state_dict({f"layers.{i}": layer for i, layer in enumerate(layers)})
    shares = stream.normal(1000, 4) * 0.25 + 0.25
    shares = shares + (1 - shares.sum(1, keepdim=True)) / 4
    inside = (shares > 0).all(1)
    assert 100 < inside.sum() < 900
    assert torch.equal(network((shares @ vertices).T).outputs[0], inside.double())


def test_parameter_bound():
    trainer = trainer_of(
        setup_of(
            None,
            "experiment=paper_slit",
            "train.points=32",
            "train.steps=3",
            "train.parameter_bound=2",
        )
    )
    trainer.advance()
    norm = torch.nn.utils.parameters_to_vector(trainer.ansatz.parameters()).norm()
    assert 1.9 < norm <= 2.0001


def test_chunks_on_two_threads_give_the_gradient_of_one():
    trainer = trainer_of(setup_of(None, "experiment=paper_ball10", "architecture.width=16"))
    ansatz, points = trainer.ansatz, trainer.sampler.draw(1, 700, Stream(0, "test"))
    chunks = [ansatz.prepare(x, points.log_weight[:100]) for x in points.x.split(100)]
    results, threads = [], torch.get_num_threads()
    for workers in (1, 2):
        parts = accumulate(ansatz, trainer.loss, chunks, 0.0, Ranks(), workers)[2]
        results.append([parts, *(parameter.grad for parameter in ansatz.parameters())])
    torch.testing.assert_close(*results)
    assert torch.get_num_threads() == threads


def test_the_first_of_the_slits_readings_is_the_preset():
    setup, model = setup_of(None, "experiment=paper_slit"), slit.Model(slit.READINGS["preset"])
    ansatz, domain = shake(setup.answer.ansatz), setup.problem.domain
    model.load_state_dict(ansatz.state_dict())
    x = domain.interior_points(200, Stream(0, "test"))
    expected = setup.loss.integrands(ansatz, ansatz.prepare(x), 0.0)[:3]
    found = model.terms(x, domain)
    torch.testing.assert_close(found.sum(1).double(), expected.sum(1), rtol=1e-3, atol=0)
    slopes = [
        torch.autograd.grad(terms.sum(), owner.eta.layers[0])[0].double()
        for terms, owner in ((found, model), (expected, ansatz))
    ]
    assert (slopes[0] - slopes[1]).norm() < 1e-3 * slopes[1].norm()
