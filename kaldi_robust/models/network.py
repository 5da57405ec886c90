"""A small multilayer perceptron, and its training by least squares."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kaldi_robust.arrays import Array

_MOMENTUM = 0.9
_LAST_LAYER_SCALE = 0.1  # of its random weights, so that an untrained network gives small outputs
_NEWTON_SCHULZ_STEPS = 4
_LINEAR, _CUBIC, _QUINTIC = 3.4445, -4.775, 2.0315  # each step takes the singular values through this polynomial


class Network:
    """Affine layers with rectifiers between. Each is an (inputs + 1, outputs) matrix whose last row is the bias."""

    def __init__(self, layers: Sequence[Array]) -> None:
        self.layers = [np.array(layer, np.float32) for layer in layers]

    @classmethod
    def random(cls, sizes: Sequence[int], rng: np.random.Generator) -> Network:
        """An untrained network with those widths, from the input to the output."""
        layers = [rng.normal(0, inputs**-0.5, (inputs + 1, outputs)) for inputs, outputs in pairwise(sizes)]
        for layer in layers:
            layer[-1] = 0
        return cls([*layers[:-1], _LAST_LAYER_SCALE * layers[-1]])

    def _activations(self, inputs: Array) -> list[Array]:
        """The inputs, and then the outputs of each layer."""
        values = [inputs]
        for layer in self.layers:
            result = values[-1] @ layer[:-1]
            result += layer[-1]
            if layer is not self.layers[-1]:
                np.maximum(result, 0, out=result)
            values.append(result)
        return values

    def __call__(self, inputs: Array) -> Array:
        return self._activations(inputs)[-1]

    def gradients(self, inputs: Array, targets: Array) -> list[Array]:
        """For each layer, the gradient of half the squared error, averaged over the rows."""
        values = self._activations(inputs)
        error = (values.pop() - targets) / len(inputs)
        gradients = []
        for layer in reversed(self.layers):
            below = values.pop()
            gradients.append(np.vstack([below.T @ error, error.sum(axis=0)]))
            if values:
                error = error @ layer[:-1].T
                error *= below > 0
        return gradients[::-1]


def orthogonalized(matrix: Array) -> Array:
    """The matrix with its singular values moved to about 1, by a Newton-Schulz iteration."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalized(matrix.T).T
    x = matrix / (np.linalg.norm(matrix) + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = x @ x.T
        x = _LINEAR * x + (_QUINTIC * (gram @ gram.T) + _CUBIC * gram) @ x
    return np.asarray(x)


class Trainer:
    """Momentum with orthogonalised updates (Jordan's Muon).

    Neighbouring frames and bands are so alike that a few directions would dominate any plain gradient.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._velocities = [np.zeros_like(layer) for layer in network.layers]

    def step(self, inputs: Array, targets: Array, rate: float) -> None:
        """Move each weight by about `rate`."""
        gradients = self.network.gradients(inputs, targets)
        for layer, velocity, gradient in zip(self.network.layers, self._velocities, gradients, strict=True):
            velocity *= _MOMENTUM
            velocity += gradient
            direction = orthogonalized(gradient + _MOMENTUM * velocity)
            layer -= np.float32(rate * max(layer.shape) ** 0.5) * direction
