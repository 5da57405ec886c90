"""The estimator in PyTorch. Tensors are (rows, frames, positions along frequency, channels)."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import torch
from analysis import BANDS
from torch import Tensor, nn
from torch.nn import functional

VERSION = 1
DELAY = 4  # the output at step t is for frame t - DELAY
MEMORY = 192
INPUT_SCALE, FILL_SCALE, FILL_OFFSET = 0.3, 3.0, -8.0

State = tuple[Tensor, Tensor]


class Layer(nn.Module):
    """A causal convolution over time and frequency, with a bias of its own at each position."""

    def __init__(self, inputs: int, outputs: int, positions: int, taps: tuple[int, int], stride: int = 1) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, *taps, inputs) / (inputs * taps[0] * taps[1]) ** 0.5)
        self.bias = nn.Parameter(torch.zeros(positions, outputs))
        self.stride = stride

    def forward(self, x: Tensor) -> Tensor:
        _, in_time, in_frequency, _ = self.weight.shape
        if in_time == in_frequency == 1:
            return functional.linear(x, self.weight[:, 0, 0]).add_(self.bias)
        padding = (in_time - 1, (in_frequency - self.stride + 1) // 2)
        weight = self.weight.permute(0, 3, 1, 2)
        y = functional.conv2d(x.permute(0, 3, 1, 2), weight, None, (1, self.stride), padding)
        return y.permute(0, 2, 3, 1)[:, : x.shape[1]] + self.bias


def delayed(x: Tensor, frames: int) -> Tensor:
    return functional.pad(x, (0, 0, 0, 0, frames, -frames))


class Estimator(nn.Module):
    """Two convolutions down, an LSTM, and three up, which see the first two centred on the frame in question."""

    def __init__(self) -> None:
        super().__init__()
        self.fine = Layer(3, 32, 32, (3, 8), stride=4)
        self.coarse = Layer(32, 40, 16, (2, 3), stride=2)
        self.gather = Layer(16 * 40, MEMORY, 1, (1, 1))
        self.memory = nn.LSTM(MEMORY, MEMORY, batch_first=True)
        self.scatter = Layer(MEMORY, 16 * 32, 1, (1, 1))
        self.coarse_up = Layer(32 + 40, 2 * 24, 16, (1, 1))
        self.fine_up = Layer(24 + 32, 32, 32, (1, 1))
        self.output = Layer(32, 4 * 2, 32, (1, 3))

    def forward(self, inputs: Tensor, state: State | None = None) -> tuple[Tensor, Tensor, State]:
        """For each step and band, the gain on the amplitude and the log of the power to add, over the level."""
        rows, frames = inputs.shape[:2]
        fine = self.fine(inputs * INPUT_SCALE).relu_()
        coarse = self.coarse(fine).relu_()
        gathered = self.gather(coarse.reshape(rows, frames, 1, -1)).relu_()
        remembered, state = self.memory(gathered[:, :, 0], state)
        x = self.scatter(remembered[:, :, None]).relu_().reshape(rows, frames, 16, -1)
        x = self.coarse_up(torch.cat([x, delayed(coarse, 2)], 3)).relu_().reshape(rows, frames, 32, -1)
        x = self.fine_up(torch.cat([x, delayed(fine, 3)], 3)).relu_()
        gains, fills = (part.reshape(rows, frames, BANDS) for part in self.output(x).chunk(2, 3))
        return gains.sigmoid(), (FILL_SCALE * fills + FILL_OFFSET).clamp(-30, 8), state


def save_weights(model: nn.Module, path: Path, minutes: float) -> None:
    """Write the package's file: half-precision arrays under PyTorch's names."""
    arrays = {name: value.numpy().astype(np.float16) for name, value in model.state_dict().items()}
    np.savez(aside := path.with_suffix(".new.npz"), version=VERSION, minutes=minutes, **arrays)
    aside.replace(path)


def load_weights(model: nn.Module, path: Path) -> float:
    """Read that file, and return the minutes for which it was trained."""
    with np.load(path) as stored:
        model.load_state_dict({name: torch.from_numpy(stored[name]).float() for name in model.state_dict()})
        return float(stored["minutes"])
