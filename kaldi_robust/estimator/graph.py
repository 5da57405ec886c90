"""One frame of an estimator as ONNX operators, built from its description. Every tensor starts with the streams."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from kaldi_robust.estimator.description import BAND_LAYER, INPUT, Description, Layer, Read
from kaldi_robust.estimator.inputs import FAST_FRAMES, FLOOR, INPUT_SCALE, SILENCE, SILENCE_DEPTH, SLOW_FRAMES
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.models.causal import as_bfloat16

STATE = "state"
_TO_THE_END = 2**31


class Value:
    """A tensor of a graph, with Python's arithmetic."""

    __array_ufunc__ = None

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph = graph
        self.name = name

    def __add__(self, other: Operand) -> Value:
        return self.graph("Add", self, other)

    def __sub__(self, other: Operand) -> Value:
        return self.graph("Sub", self, other)

    def __rsub__(self, other: Operand) -> Value:
        return self.graph("Sub", other, self)

    def __mul__(self, other: Operand) -> Value:
        return self.graph("Mul", self, other)

    def __truediv__(self, other: Operand) -> Value:
        return self.graph("Div", self, other)

    def __matmul__(self, other: Operand) -> Value:
        return self.graph("MatMul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def part(self, start: int, stop: int, axis: int = 1) -> Value:
        return self.graph("Slice", self, *(self.graph.integers([n]) for n in (start, stop, axis)))

    def shaped(self, *shape: int) -> Value:
        """With that shape after the streams."""
        return self.graph("Reshape", self, self.graph.integers([0, *shape]))

    def sum(self, axis: int = 1) -> Value:
        return self.graph("ReduceSum", self, self.graph.integers([axis]))


Operand = Value | ArrayLike


class Graph:
    """Call it with an operator and its operands. The state is a vector for each stream, of which parts are claimed."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self.state_size = 0
        self._next: dict[str, Value | None] = {}

    def _constant(self, array: Any) -> Value:
        name = f"c{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(array, name))
        return Value(self, name)

    def integers(self, values: ArrayLike) -> Value:
        return self._constant(np.asarray(values, np.int64))

    def __call__(self, operator: str, *operands: Operand, name: str = "", **attributes: Any) -> Value:
        values = [x if isinstance(x, Value) else self._constant(np.asarray(x, np.float32)) for x in operands]
        name = name or f"t{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, [value.name for value in values], [name], **attributes))
        return Value(self, name)

    def joined(self, *parts: Value, axis: int = 1) -> Value:
        return self("Concat", *parts, axis=axis)

    def remembered(self, size: int) -> Value:
        """A new part of the state, which `update` must then be given."""
        part = Value(self, STATE).part(self.state_size, self.state_size + size)
        self.state_size += size
        self._next[part.name] = None
        return part

    def update(self, part: Value, value: Value) -> Value:
        self._next[part.name] = value.shaped(-1)
        return value

    def next_state(self, name: str) -> Value:
        if None in self._next.values():
            raise ValueError("a part of the state has no next value")
        return self("Concat", *filter(None, self._next.values()), name=name, axis=1)


def is_sounding(powers: Value, bands: int) -> Value:
    return powers.graph("Greater", powers.sum() / bands, SILENCE)


def input_features(powers: Value, bands: int) -> Value:
    """From (streams, bands) powers to the network's inputs, as `InputFeatures` makes them."""
    g = powers.graph
    sounding = is_sounding(powers, bands)
    count, amplitude = g.remembered(1), g.remembered(1)
    slow, fast = g.remembered(bands), g.remembered(bands)

    def updated(old: Value, new: Value) -> Value:
        """Digital silence leaves the state as it is."""
        return g.update(old, g("Where", sounding, new, old))

    def running_mean(old: Value, new: Value, frames: int) -> Value:
        return updated(old, old + (new - old) / g("Clip", count, 1, frames))

    count = updated(count, g("Min", count + 1, SLOW_FRAMES))
    started = g("Greater", count, 0)
    amplitude = running_mean(amplitude, g("Sqrt", powers.sum() / bands), SLOW_FRAMES)
    level = g("Where", started, amplitude * amplitude, 1)
    logs = g("Where", sounding, g("Log", powers + FLOOR * level), slow - SILENCE_DEPTH)
    slow = running_mean(slow, logs, SLOW_FRAMES)
    fast = running_mean(fast, powers, FAST_FRAMES)
    references = g("Log", level), slow, g("Where", started, g("Log", fast + FLOOR * level), slow)
    return g.joined(*((logs - each).shaped(bands, 1) for each in references), axis=2) * INPUT_SCALE


def _with_past(value: Value, name: str, description: Description) -> Value:
    """The frames of a layer that any read reaches, flat and oldest first."""
    g = value.graph
    reads = [read for layer in description.layers for read in layer.reads if read.source == name]
    size = int(np.prod(description.shapes[name]))
    past = size * max((read.delay + read.frames - 1 for read in reads), default=0)
    if not past:
        return value.shaped(size)
    before = g.remembered(past)
    frames = g.joined(before, value.shaped(size))
    g.update(before, frames.part(size, past + size))
    return frames


def _windows(frames: Value, read: Read, description: Description) -> Value:
    """What a read takes from the result of `_with_past`, as (streams, windows, values)."""
    g = frames.graph
    positions, channels = description.seen(read)
    stop = -read.delay * positions * channels  # counted from the end
    start = stop - read.frames * positions * channels
    x = frames.part(start, stop or _TO_THE_END).shaped(-1, channels)
    if read.pointwise:
        return x
    # Each is (windows, frames, width). A place beyond the edge takes a row of zeros, which is put after the others.
    places = np.arange(0, positions, read.step)[:, None, None] - read.margin + np.arange(read.width)
    rows = places + positions * np.arange(read.frames)[:, None]
    zero_row = read.frames * positions
    indices = g.integers(np.where((places >= 0) & (places < positions), rows, zero_row))
    with_zeros = g("Pad", x, g.integers([0, 0, 0, 0, 1, 0]))
    return g("Gather", with_zeros, indices, axis=1).shaped(len(places), -1)


def _lstm(layer: Layer, gates: Value, weights: Weights) -> Value:
    """`gates` lack their recurrent part."""
    g, units = gates.graph, layer.channels
    size = weights.description.shapes[layer.name].positions * units
    output, cell = g.remembered(size), g.remembered(size)
    gates = gates + output.shaped(-1, units) @ as_bfloat16(weights.arrays[f"{layer.name}.recurrent"]).T
    functions = "Sigmoid", "Sigmoid", "Tanh", "Sigmoid"
    i, f, c, o = (g(function, gates.part(n * units, (n + 1) * units, 2)) for n, function in enumerate(functions))
    new_cell = g.update(cell, f * cell.shaped(-1, units) + i * c)
    return g.update(output, o * g("Tanh", new_cell))


def _layer(layer: Layer, sources: Mapping[str, Value], weights: Weights) -> Value:
    g = sources[INPUT].graph
    x = g.joined(*(_windows(sources[read.source], read, weights.description) for read in layer.reads), axis=2)
    x = x @ weights.arrays[f"{layer.name}.weight"].T + weights.arrays[f"{layer.name}.bias"]
    if layer.kind == "lstm":
        return _lstm(layer, x, weights)
    return g("Relu", x) if layer.kind == "relu" else x


def layer_outputs(inputs: Value, weights: Weights) -> dict[str, Value]:
    """The (streams, positions, channels) of each layer, by its name."""
    description = weights.description
    outputs = {}
    sources = {INPUT: _with_past(inputs, INPUT, description)}
    for layer in description.layers:
        outputs[layer.name] = _layer(layer, sources, weights)
        sources[layer.name] = _with_past(outputs[layer.name], layer.name, description)
    return outputs


def band_logits(outputs: Mapping[str, Value], description: Description, column: int) -> Value:
    """The (streams, bands) of the output that starts at that column of an estimate, before its sigmoid."""
    positions = description.shapes[BAND_LAYER].positions
    start = column // positions
    stop = (column + len(description.centres)) // positions
    return outputs[BAND_LAYER].part(start, stop, axis=2).shaped(-1)
