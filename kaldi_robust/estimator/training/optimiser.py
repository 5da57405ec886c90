"""Muon (Jordan et al., "Muon: An optimizer for hidden layers in neural networks") in single precision.

PyTorch's own works in bfloat16, which is many times slower on a CPU without instructions for it.
"""

from __future__ import annotations

import torch
from torch import Tensor, nn

from kaldi_robust.estimator.description import BAND_LAYER, MEASURE_LAYER

MOMENTUM = 0.9
WEIGHT_DECAY = 0.03
QUINTIC = (3.4445, -4.775, 2.0315)


def _orthogonalised(update: Tensor) -> Tensor:
    """About the same singular vectors, with singular values near one, by Newton-Schulz steps."""
    if update.shape[0] > update.shape[1]:
        return _orthogonalised(update.T).T
    x, (a, b, c) = update / (update.norm() + 1e-12), QUINTIC
    for _ in range(4):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


class Optimiser:
    """Muon for the hidden layers' weights, and Adam for the biases and the output layers, at one rate."""

    def __init__(self, model: nn.Module) -> None:
        named = dict(model.named_parameters())
        hidden = [name for name in named if "bias" not in name and not name.startswith((BAND_LAYER, MEASURE_LAYER))]
        self.parameters, self.matrices = list(named.values()), [named.pop(name) for name in hidden]
        self.momenta = [torch.zeros_like(matrix) for matrix in self.matrices]
        self.adam = torch.optim.Adam(named.values(), betas=(0.9, 0.98))

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Use the gradients and clear them. Any that are not finite change nothing."""
        if nn.utils.clip_grad_norm_(self.parameters, 3.0).isfinite():
            self.adam.param_groups[0]["lr"] = rate
            self.adam.step()
            for matrix, momentum in zip(self.matrices, self.momenta, strict=True):
                momentum.lerp_(matrix.grad, 1 - MOMENTUM)
                update = _orthogonalised(matrix.grad.lerp(momentum, MOMENTUM).flatten(1))
                matrix.mul_(1 - rate * WEIGHT_DECAY)
                matrix.sub_(update.reshape_as(matrix), alpha=rate * 0.2 * max(update.shape) ** 0.5)
        for parameter in self.parameters:
            parameter.grad = None
