"""From an estimator's description to the PyTorch model. Tensors are (rows, frames, positions, channels)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kaldi_robust.arrays import Array
from kaldi_robust.estimator import description as names
from kaldi_robust.estimator.description import Description, Layer, Read
from kaldi_robust.estimator.weights import Weights

Memory = Mapping[str, tuple[Tensor, Tensor]]
"""The outputs and cells of each LSTM, as (rows, positions, channels)."""


class Output(NamedTuple):
    """For each frame that has its estimate."""

    bands: Mapping[str, Tensor]
    """Each of the description's outputs as (rows, frames, bands): log odds, or for the fill its log over the level."""
    measures: Tensor | None


def carried_on(memory: Memory, fresh: Array) -> Memory:
    """The memory for the next batch, in which the `fresh` rows start a recording."""
    kept = torch.from_numpy(~fresh)[:, None, None]
    return {name: (a.nan_to_num() * kept, b.nan_to_num() * kept) for name, (a, b) in memory.items()}


def new_weights(description: Description, seed: int = 0) -> Weights:
    """Untrained ones."""
    rng, arrays = np.random.default_rng(seed), {}
    for name, shape in description.arrays.items():
        spread = 0 if name.endswith(".bias") else 0.3 if name.partition(".")[0] == names.BAND_LAYER else 1
        arrays[name] = (spread * rng.normal(size=shape) / shape[1] ** 0.5).astype(np.float32)
    for layer in description.layers:
        if layer.kind == "lstm":  # it starts by remembering
            arrays[f"{layer.name}.bias"][:, layer.channels : 2 * layer.channels] = 1
    return Weights(description, arrays)


def _taken(values: Mapping[str, Tensor], read: Read) -> Tensor:
    x = values[read.source]
    x = x.reshape(*x.shape[:2], read.positions, -1) if read.positions else x
    return functional.pad(x, (0, 0, 0, 0, read.delay, -read.delay)) if read.delay else x


def _product(x: Tensor, read: Read, weight: Tensor) -> Tensor:
    if read.pointwise:
        return functional.linear(x, weight)
    kernel = weight.reshape(len(weight), read.frames, read.width, -1).permute(0, 3, 1, 2)
    y = functional.conv2d(x.permute(0, 3, 1, 2), kernel, None, (1, read.step), (read.frames - 1, read.margin))
    return y.permute(0, 2, 3, 1)[:, : x.shape[1]]


class Model(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.description = weights.description
        self.arrays = {name: nn.Parameter(torch.tensor(x, dtype=torch.float32)) for name, x in weights.arrays.items()}
        for name, parameter in self.arrays.items():
            self.register_parameter(name.replace(".", "/"), parameter)

    def weights(self, notes: Mapping[str, Any]) -> Weights:
        """As a file would hold them."""
        return Weights(self.description, {name: x.detach().half().numpy() for name, x in self.arrays.items()}, notes)

    def _affine(self, layer: Layer, values: Mapping[str, Tensor]) -> Tensor:
        parts = self.arrays[f"{layer.name}.weight"].split(self.description.window_sizes(layer), 1)
        first, *others = (_product(_taken(values, r), r, part) for r, part in zip(layer.reads, parts, strict=True))
        total = first + self.arrays[f"{layer.name}.bias"].to(first.dtype)
        for other in others:
            total += other
        return total.relu_() if layer.kind == "relu" else total

    def _lstm(self, layer: Layer, values: Mapping[str, Tensor], memory: Memory) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        x = torch.cat([_taken(values, read).transpose(0, 1) for read in layer.reads], 3)
        frames, rows, positions, _ = x.shape
        before = memory.get(layer.name) or (torch.zeros(rows, positions, layer.channels),) * 2
        weight, recurrent, bias = (self.arrays[f"{layer.name}.{part}"] for part in ("weight", "recurrent", "bias"))
        state, arrays = [part.reshape(1, rows * positions, -1).to(x.dtype) for part in before], [weight, recurrent]
        arrays = [array.to(x.dtype) for array in (*arrays, bias[0], torch.zeros_like(bias[0]))]
        y, outputs, cells = torch.lstm(x.flatten(1, 2), state, arrays, True, 1, 0.0, True, False, False)
        after = (outputs.detach().float().reshape(before[0].shape), cells.detach().float().reshape(before[0].shape))
        return y.reshape(frames, rows, positions, -1).transpose(0, 1).contiguous(), after

    def forward(self, inputs: Tensor, memory: Memory | None = None) -> tuple[Output, Memory]:
        """The output is shorter than the input by the delay. Windows find zeros before the first frame."""
        values, after = {names.INPUT: inputs}, {}
        for layer in self.description.layers:
            if layer.kind == "lstm":
                values[layer.name], after[layer.name] = self._lstm(layer, values, memory or {})
            else:
                values[layer.name] = self._affine(layer, values)
        kinds, delay = self.description.band_outputs, self.description.delay
        parts = values[names.BAND_LAYER][:, delay:].float().chunk(len(kinds), 3)
        bands = {kind: part.flatten(2) for kind, part in zip(kinds, parts, strict=True)}
        bands["fill"] = (names.FILL_SCALE * bands["fill"] + names.FILL_OFFSET).clamp(names.LEAST_FILL, names.MOST_FILL)
        measures = values[names.MEASURE_LAYER][:, delay:, 0].float() if self.description.has_measures else None
        return Output(bands, measures), after
