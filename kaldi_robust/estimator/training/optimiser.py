"""Muon (Jordan et al., "Muon: An optimizer for hidden layers in neural networks") in single precision.

PyTorch's own works in bfloat16, which is many times slower on a CPU without instructions for it.
"""

from __future__ import annotations

import torch
from torch import Tensor, nn

from kaldi_robust.estimator.description import BAND_LAYER, MEASURE_LAYER

_MOMENTUM = 0.9
_WEIGHT_DECAY = 0.03
_ADAM_BETAS = (0.9, 0.98)
_MOST_GRADIENT_NORM = 3.0
_UPDATE_SIZE = 0.2  # the root mean square of an update, which is about that of Adam's, so that one rate serves both
_QUINTIC = (3.4445, -4.775, 2.0315)
_NEWTON_SCHULZ_STEPS = 4


def _orthogonalised(update: Tensor) -> Tensor:
    """A matrix with about the same singular vectors, and with singular values near one."""
    if update.shape[0] > update.shape[1]:
        return _orthogonalised(update.T).T
    a, b, c = _QUINTIC
    x = update / (update.norm() + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = x @ x.T
        polynomial = torch.addmm(gram, gram, gram, beta=b, alpha=c)  # b gram + c gram²
        x = torch.addmm(x, polynomial, x, beta=a)  # a x + polynomial x
    return x


def _is_hidden_matrix(name: str) -> bool:
    return "bias" not in name and not name.startswith((BAND_LAYER, MEASURE_LAYER))


class Optimiser:
    """Muon for the hidden layers' weights, and Adam for the biases and the output layers, at one rate."""

    def __init__(self, model: nn.Module) -> None:
        named = dict(model.named_parameters())
        self._parameters = list(named.values())
        self._matrices = [parameter for name, parameter in named.items() if _is_hidden_matrix(name)]
        others = [parameter for name, parameter in named.items() if not _is_hidden_matrix(name)]
        self.momenta = [torch.zeros_like(matrix) for matrix in self._matrices]
        self.adam = torch.optim.Adam(others, betas=_ADAM_BETAS)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Use the gradients and clear them. If any is not finite, nothing changes."""
        norm = nn.utils.clip_grad_norm_(self._parameters, _MOST_GRADIENT_NORM)
        if norm.isfinite():
            self.adam.param_groups[0]["lr"] = rate
            self.adam.step()
            for matrix, momentum in zip(self._matrices, self.momenta, strict=True):
                momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
                update = _orthogonalised(matrix.grad.lerp(momentum, _MOMENTUM).flatten(1))
                matrix.mul_(1 - rate * _WEIGHT_DECAY)
                matrix.sub_(update.reshape_as(matrix), alpha=rate * _UPDATE_SIZE * max(update.shape) ** 0.5)
        for parameter in self._parameters:
            parameter.grad = None
