"""Carries trained weights over to a wider network."""

from collections.abc import Mapping

from torch import Tensor


def widened(trained: Mapping[str, Tensor], fresh: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Weights of the shapes of `fresh` that give the function of `trained`.

    Only layers differ in shape: [units, inputs + 1], with the bias last. New units keep their
    fresh incoming weights, and no old unit or output listens to them yet.
    """
    result = {}
    for name, start in fresh.items():
        old = result[name] = trained[name].to(start)
        if old.shape != start.shape:
            units, inputs = len(old), old.shape[1] - 1
            layer = result[name] = start.clone()
            layer[:units] = 0
            layer[:units, :inputs], layer[:units, -1] = old[:, :-1], old[:, -1]
    return result
