"""Train the listener: a small acoustic model, whose frozen layers tell the estimator which errors matter.

Usage: listener.py BANKS [STEPS]      (after align.py; writes BANKS/listener.pt)
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import torch
from align import UNLABELLED
from analysis import SHIFT, band_powers, mel_matrix
from corpus import Bank
from optimiser import Optimiser
from torch import Tensor, nn
from torch.nn import functional

WIDTH, CLASSES, STRIDE = 192, 128, 3
MEL_FLOOR = 1e-5  # of a row's mean energy


class Listener(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv1d(40, WIDTH, 5, STRIDE, padding=2)
        self.layers = nn.ModuleList(nn.Conv1d(WIDTH, WIDTH, 3, padding=d, dilation=d) for d in (1, 1, 2, 1))
        self.output = nn.Conv1d(WIDTH, CLASSES, 1)

    def forward(self, log_mel: Tensor) -> tuple[Tensor, list[Tensor]]:
        """From (rows, frames, 40), the log posteriors of every third frame, and the hidden layers."""
        x = log_mel - log_mel.mean(1, keepdim=True)
        hidden = [self.first(0.4 * x.transpose(1, 2)).relu()]
        for layer in self.layers:
            hidden.append(hidden[-1] + layer(functional.dropout(hidden[-1], 0.1, self.training)).relu())
        return self.output(hidden[-1]).log_softmax(1), hidden


def main(banks: str, steps: str = "2500") -> None:
    bank, labels = Bank(Path(banks, "speech-librispeech.npz")), np.load(Path(banks, "labels-librispeech.npy"))
    piece = 1000 * SHIFT
    starts = range(0, len(bank.samples) - 2 * piece, piece)
    powers = np.concatenate([band_powers(bank.samples[at : at + piece + 2 * SHIFT])[:1000] for at in starts])
    mels = np.array([mel_matrix(warp=warp) for warp in np.geomspace(0.95, 1.12, 15)])
    torch.manual_seed(0)
    rng, model, recent = np.random.default_rng(0), Listener(), []
    optimiser = Optimiser(model)
    for step in range(int(steps)):
        frames = rng.integers(len(powers) - 300, size=(24, 1)) + np.arange(300)
        mel = torch.from_numpy(powers[frames] @ mels[rng.integers(len(mels), size=len(frames))])
        log_mel = (mel + MEL_FLOOR * mel.mean((1, 2), keepdim=True)).log()
        posteriors, _ = model(log_mel + 0.3 * torch.randn_like(log_mel))
        truth = torch.from_numpy(labels[frames[:, ::STRIDE]]).long()
        loss = functional.nll_loss(posteriors, truth, ignore_index=UNLABELLED)
        loss.backward()
        optimiser.step(5e-3 * min((step + 1) / 50, 1 - step / int(steps)))
        recent.append(loss.item())
        if step % 250 == 249:
            print(f"step {step + 1}: cross-entropy {np.mean(recent[-250:]):.3f}", flush=True)
    torch.save(model.state_dict(), Path(banks, "listener.pt"))


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
