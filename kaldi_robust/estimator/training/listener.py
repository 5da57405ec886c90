"""The listener: a small phone classifier, whose frozen layers tell the estimator which errors cost words."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kaldi_robust.estimator.bands import RATE, Bands
from kaldi_robust.io.npz import npz_bytes

BUILTIN = Path(__file__).with_name("data") / "listener.npz"
MEL_BANDS, WIDTH, CLASSES, STRIDE = 40, 192, 128, 3

_FLOOR = 1e-5  # of the speech's mean energy


def mel_matrix(bands: Bands, count: int = MEL_BANDS, warp: float = 1.0) -> Tensor:
    """(bands, count): from band powers to mel energies between 20 and 7600 Hz."""
    hertz = np.linspace(0, RATE / 2, 257)
    edges = np.linspace(np.log1p(20 / 700), np.log1p(7600 / 700), count + 2)
    triangles = np.maximum(1 - np.abs(np.log1p(hertz * warp / 700)[:, None] - edges[1:-1]) / (edges[1] - edges[0]), 0)
    return torch.tensor(bands.triangles(hertz) @ triangles, dtype=torch.float32)


def log_mel(powers: Tensor, matrix: Tensor) -> Tensor:
    """Of band powers in which speech has a mean of about one."""
    return (powers @ matrix + _FLOOR * matrix.sum(-2).mean()).log()


class Listener(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv1d(MEL_BANDS, WIDTH, 5, STRIDE, padding=2)
        self.layers = nn.ModuleList(nn.Conv1d(WIDTH, WIDTH, 3, padding=d, dilation=d) for d in (1, 1, 2, 3))
        self.output = nn.Conv1d(WIDTH, CLASSES, 1)

    def forward(self, energies: Tensor) -> tuple[Tensor, list[Tensor]]:
        """From (rows, frames, 40) log energies, the log posteriors of every third frame, and the hidden layers."""
        x = energies - energies.mean(1, keepdim=True)
        hidden = [self.first(0.4 * x.transpose(1, 2)).relu()]
        for layer in self.layers:
            hidden.append(hidden[-1] + layer(functional.dropout(hidden[-1], 0.1, self.training)).relu())
        return self.output(hidden[-1]).float().log_softmax(1), hidden

    def save(self, path: Path) -> None:
        path.write_bytes(npz_bytes({name: x.half().numpy() for name, x in self.state_dict().items()}))


def frozen_listener(path: Path = BUILTIN) -> Listener:
    listener = Listener().eval().requires_grad_(False)
    with np.load(path) as arrays:
        listener.load_state_dict({name: torch.tensor(x) for name, x in arrays.items()})
    return listener
