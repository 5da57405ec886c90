"""The small network of a clean model, and its training."""

import numpy as np
import pytest

from kaldi_robust.models.network import Network, Trainer, orthogonalized


def test_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    network, inputs, targets = Network.random([4, 6, 5, 2], rng), rng.normal(size=(30, 4)), rng.normal(size=(30, 2))
    network.layers = [layer + rng.normal(0, 0.1, layer.shape) for layer in network.layers]
    for layer, gradient in zip(network.layers, network.gradients(inputs, targets), strict=True):
        for index in np.ndindex(layer.shape):
            losses = []
            for step in (1e-6, -2e-6):
                layer[index] += step
                losses.append(0.5 * np.square(network(inputs) - targets).sum() / len(inputs))
            layer[index] += 1e-6
            assert gradient[index] == pytest.approx((losses[0] - losses[1]) / 2e-6, abs=1e-6)


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_orthogonalising_evens_out_the_singular_values(shape):
    values = np.linalg.svd(orthogonalized(np.random.default_rng(0).normal(size=shape)), compute_uv=False)
    assert values.min() > 0.6 and values.max() < 1.3


def test_a_network_learns_a_function_that_no_linear_map_gives():
    rng = np.random.default_rng(0)
    trainer, inputs = Trainer(Network.random([2, 16, 1], rng)), rng.standard_normal((500, 2), np.float32)
    targets = np.abs(inputs[:, :1] - inputs[:, 1:])
    for step in range(200):
        trainer.step(inputs, targets, 0.02 * (1 - step / 200))
    assert np.square(trainer.network(inputs) - targets).mean() < 0.02 * targets.var()
