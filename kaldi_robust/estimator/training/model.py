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

State = tuple[Tensor, Tensor]
"""The outputs and the cells of an LSTM, as (rows, positions, channels)."""
Memory = Mapping[str, State]
"""The state of each LSTM, by its layer's name."""

_BAND_LAYER_SPREAD = 0.3  # of new weights, against the other layers


class Output(NamedTuple):
    """What the model gives for each frame that has its estimate."""

    bands: Mapping[str, Tensor]
    """Each of the description's outputs as (rows, frames, bands): log odds, or for the fill its log over the level."""
    measures: Tensor | None
    """(rows, frames, 3): the log odds of speech, and the log ratios of noise and of echo to the speech."""

    def rows(self, rows: slice) -> Output:
        bands = {kind: values[rows] for kind, values in self.bands.items()}
        return Output(bands, None if self.measures is None else self.measures[rows])


def carried_on(memory: Memory, fresh: Array) -> Memory:
    """The memory for the next batch, in which the `fresh` rows start a recording."""
    kept = torch.from_numpy(~fresh)[:, None, None]
    return {name: (outputs.nan_to_num() * kept, cells.nan_to_num() * kept) for name, (outputs, cells) in memory.items()}


def _spread_of(array_name: str) -> float:
    """The deviation of an array's new weights, before it is divided by the root of the number of its inputs."""
    if array_name.endswith(".bias"):
        return 0
    layer_name = array_name.partition(".")[0]
    return _BAND_LAYER_SPREAD if layer_name == names.BAND_LAYER else 1


def new_weights(description: Description, seed: int = 0) -> Weights:
    """Random weights, to start training from."""
    rng = np.random.default_rng(seed)
    arrays = {}
    for name, shape in description.arrays.items():
        arrays[name] = (_spread_of(name) * rng.normal(size=shape) / shape[1] ** 0.5).astype(np.float32)
    for layer in description.layers:
        if layer.kind == "lstm":
            forget_gates = slice(layer.channels, 2 * layer.channels)
            arrays[f"{layer.name}.bias"][:, forget_gates] = 1  # so that it starts by remembering
    return Weights(description, arrays)


def _taken(values: Mapping[str, Tensor], read: Read) -> Tensor:
    """The source of a read, at its number of positions and with its delay."""
    source = values[read.source]
    if read.positions:
        source = source.reshape(*source.shape[:2], read.positions, -1)
    if read.delay:
        source = functional.pad(source, (0, 0, 0, 0, read.delay, -read.delay))
    return source


def _product(source: Tensor, read: Read, weight: Tensor) -> Tensor:
    """What one read adds to its layer: a convolution over the positions, and over this frame and earlier ones."""
    if read.pointwise:
        return functional.linear(source, weight)
    # PyTorch wants the channels before the frames and the positions.
    kernel = weight.reshape(len(weight), read.frames, read.width, -1).permute(0, 3, 1, 2)
    image = source.permute(0, 3, 1, 2)
    result = functional.conv2d(image, kernel, stride=(1, read.step), padding=(read.frames - 1, read.margin))
    return result.permute(0, 2, 3, 1)[:, : source.shape[1]]


class Model(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.description = weights.description
        self.arrays = {}
        for name, array in weights.arrays.items():
            self.arrays[name] = nn.Parameter(torch.tensor(array, dtype=torch.float32))
            self.register_parameter(name.replace(".", "/"), self.arrays[name])  # PyTorch allows no dot here

    def weights(self, notes: Mapping[str, Any]) -> Weights:
        """The weights as a file would hold them, in half precision."""
        arrays = {name: parameter.detach().half().numpy() for name, parameter in self.arrays.items()}
        return Weights(self.description, arrays, notes)

    def _affine(self, layer: Layer, values: Mapping[str, Tensor]) -> Tensor:
        weights = self.arrays[f"{layer.name}.weight"].split(self.description.window_sizes(layer), 1)
        first, *others = (
            _product(_taken(values, read), read, weight) for read, weight in zip(layer.reads, weights, strict=True)
        )
        total = first + self.arrays[f"{layer.name}.bias"].to(first.dtype)
        for other in others:
            total += other
        return total.relu_() if layer.kind == "relu" else total

    def _lstm(self, layer: Layer, values: Mapping[str, Tensor], before: State | None) -> tuple[Tensor, State]:
        """The layer's outputs, and its state after the last frame. Each position of each row is a sequence."""
        inputs = torch.cat([_taken(values, read).transpose(0, 1) for read in layer.reads], 3)
        frames, rows, positions, _ = inputs.shape
        shape = (rows, positions, layer.channels)
        if before is None:
            before = torch.zeros(shape), torch.zeros(shape)
        state = [part.reshape(1, rows * positions, -1).to(inputs.dtype) for part in before]
        weight, recurrent, bias = (self.arrays[f"{layer.name}.{part}"] for part in ("weight", "recurrent", "bias"))
        second_bias = torch.zeros_like(bias[0])  # PyTorch has one for each of the two matrices
        parameters = [array.to(inputs.dtype) for array in (weight, recurrent, bias[0], second_bias)]
        result, outputs, cells = torch.lstm(
            inputs.flatten(1, 2),
            state,
            parameters,
            has_biases=True,
            num_layers=1,
            dropout=0.0,
            train=True,
            bidirectional=False,
            batch_first=False,
        )
        after = outputs.detach().float().reshape(shape), cells.detach().float().reshape(shape)
        return result.reshape(frames, rows, positions, -1).transpose(0, 1).contiguous(), after

    def _output(self, values: Mapping[str, Tensor]) -> Output:
        kinds = self.description.band_outputs
        delay = self.description.delay
        parts = values[names.BAND_LAYER][:, delay:].float().chunk(len(kinds), 3)
        bands = {kind: part.flatten(2) for kind, part in zip(kinds, parts, strict=True)}
        bands["fill"] = (names.FILL_SCALE * bands["fill"] + names.FILL_OFFSET).clamp(names.LEAST_FILL, names.MOST_FILL)
        if not self.description.has_measures:
            return Output(bands, None)
        return Output(bands, values[names.MEASURE_LAYER][:, delay:, 0].float())

    def forward(self, inputs: Tensor, memory: Memory | None = None) -> tuple[Output, Memory]:
        """The output is shorter than the input by the delay. Windows find zeros before the first frame."""
        before = memory or {}
        after = {}
        values = {names.INPUT: inputs}
        for layer in self.description.layers:
            if layer.kind == "lstm":
                values[layer.name], after[layer.name] = self._lstm(layer, values, before.get(layer.name))
            else:
                values[layer.name] = self._affine(layer, values)
        return self._output(values), after
