"""A small phone classifier, whose frozen layers tell the estimator which errors cost words."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kaldi_robust.estimator.bands import RATE, Bands
from kaldi_robust.io.npz import npz_bytes

BUILTIN = Path(__file__).with_name("data") / "phone_classifier.npz"
MEL_BANDS = 40
STRIDE = 3
"""The classifier labels one frame in this many."""

_CHANNELS = 192
_CLASSES = 128  # enough for the three states of each phone
_DILATIONS = (1, 1, 2, 3)
_INPUT_SCALE = 0.4
_DROPOUT = 0.1
_LOW_HERTZ, _HIGH_HERTZ = 20, 7600
_BINS = 257
_FLOOR = 1e-5  # of the speech's mean energy


def mel_matrix(bands: Bands, count: int = MEL_BANDS, warp: float = 1.0) -> Tensor:
    """The (bands, count) weights from band powers to mel energies, with all frequencies multiplied by `warp`."""
    hertz = np.linspace(0, RATE / 2, _BINS)
    mels = np.log1p(hertz * warp / 700)
    edges = np.linspace(np.log1p(_LOW_HERTZ / 700), np.log1p(_HIGH_HERTZ / 700), count + 2)
    spacing = edges[1] - edges[0]
    triangles = np.maximum(1 - np.abs(mels[:, None] - edges[1:-1]) / spacing, 0)
    return torch.tensor(bands.triangles(hertz) @ triangles, dtype=torch.float32)


def log_mel(powers: Tensor, matrix: Tensor) -> Tensor:
    """The log mel energies of band powers in which speech has a mean of about one."""
    return (powers @ matrix + _FLOOR * matrix.sum(-2).mean()).log()


class PhoneClassifier(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv1d(MEL_BANDS, _CHANNELS, kernel_size=5, stride=STRIDE, padding=2)
        self.layers = nn.ModuleList(
            nn.Conv1d(_CHANNELS, _CHANNELS, kernel_size=3, padding=dilation, dilation=dilation)
            for dilation in _DILATIONS
        )
        self.output = nn.Conv1d(_CHANNELS, _CLASSES, kernel_size=1)

    def forward(self, energies: Tensor) -> tuple[Tensor, list[Tensor]]:
        """From (rows, frames, 40) log energies to (rows, classes, frames / 3) log posteriors, and the hidden layers."""
        normalised = energies - energies.mean(1, keepdim=True)
        hidden = [self.first(_INPUT_SCALE * normalised.transpose(1, 2)).relu()]
        for layer in self.layers:
            below = hidden[-1]
            hidden.append(below + layer(functional.dropout(below, _DROPOUT, self.training)).relu())
        return self.output(hidden[-1]).float().log_softmax(1), hidden

    def save(self, path: Path) -> None:
        path.write_bytes(npz_bytes({name: tensor.half().numpy() for name, tensor in self.state_dict().items()}))


def frozen_classifier(path: Path = BUILTIN) -> PhoneClassifier:
    """A stored classifier. Gradients pass through it, and do not change it."""
    classifier = PhoneClassifier().eval().requires_grad_(False)
    with np.load(path) as arrays:
        classifier.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
    return classifier
