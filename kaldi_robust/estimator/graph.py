"""One frame of an estimator as ONNX operators, built from its description. Every tensor starts with the streams."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from kaldi_robust.estimator import inputs as hearing
from kaldi_robust.estimator.description import BAND_LAYER, INPUT, Description, Layer, Read
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.models.causal import as_bfloat16

STATE = "state"


class Value:
    """A tensor of a graph, with Python's arithmetic."""

    __array_ufunc__ = None

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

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
        self.constants.append(numpy_helper.from_array(array, name := f"c{len(self.constants)}"))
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
        self.state_size, self._next[part.name] = self.state_size + size, None
        return part

    def update(self, part: Value, value: Value) -> Value:
        self._next[part.name] = value.shaped(-1)
        return value

    def next_state(self, name: str) -> Value:
        if None in self._next.values():
            raise ValueError("a part of the state has no next value")
        return self("Concat", *filter(None, self._next.values()), name=name, axis=1)


def is_sounding(powers: Value, bands: int) -> Value:
    return powers.graph("Greater", powers.sum() / bands, hearing.SILENCE)


def heard(powers: Value, bands: int) -> Value:
    """From (streams, bands) powers to the inputs, as `InputFeatures` makes them."""
    g, sounding = powers.graph, is_sounding(powers, bands)
    count, amplitude, slow, fast = (g.remembered(size) for size in (1, 1, bands, bands))

    def updated(old: Value, new: Value) -> Value:
        return g.update(old, g("Where", sounding, new, old))

    def toward(old: Value, new: Value, frames: int) -> Value:
        return updated(old, old + (new - old) / g("Clip", count, 1, frames))

    count = updated(count, g("Min", count + 1, hearing.SLOW_FRAMES))
    started, amplitude = g("Greater", count, 0), toward(amplitude, g("Sqrt", powers.sum() / bands), hearing.SLOW_FRAMES)
    level = g("Where", started, amplitude * amplitude, 1)
    logs = g("Where", sounding, g("Log", powers + hearing.FLOOR * level), slow - hearing.SILENCE_DEPTH)
    slow, fast = toward(slow, logs, hearing.SLOW_FRAMES), toward(fast, powers, hearing.FAST_FRAMES)
    references = g("Log", level), slow, g("Where", started, g("Log", fast + hearing.FLOOR * level), slow)
    return g.joined(*((logs - each).shaped(bands, 1) for each in references), axis=2) * hearing.INPUT_SCALE


def _with_past(value: Value, name: str, description: Description) -> Value:
    """The frames of a layer that any read reaches, flat and oldest first."""
    reads = [read for layer in description.layers for read in layer.reads if read.source == name]
    size, g = int(np.prod(description.shapes[name])), value.graph
    if not (past := size * max((read.delay + read.frames - 1 for read in reads), default=0)):
        return value.shaped(size)
    frames = g.joined(before := g.remembered(past), value.shaped(size))
    g.update(before, frames.part(size, past + size))
    return frames


def _windows(frames: Value, read: Read, description: Description) -> Value:
    (positions, channels), g = description.seen(read), frames.graph
    newest = -read.delay * positions * channels
    x = frames.part(newest - read.frames * positions * channels, newest or 2**31).shaped(-1, channels)
    if read.pointwise:
        return x
    places = np.arange(0, positions, read.step)[:, None, None] - read.margin + np.arange(read.width)
    zero, rows = read.frames * positions, places + positions * np.arange(read.frames)[:, None]
    indices = g.integers(np.where((places >= 0) & (places < positions), rows, zero))
    return g("Gather", g("Pad", x, g.integers([0, 0, 0, 0, 1, 0])), indices, axis=1).shaped(len(places), -1)


def _layer(layer: Layer, sources: Mapping[str, Value], weights: Weights) -> Value:
    g, arrays, units = sources[INPUT].graph, weights.arrays, layer.channels
    x = g.joined(*(_windows(sources[read.source], read, weights.description) for read in layer.reads), axis=2)
    x = x @ arrays[f"{layer.name}.weight"].T + arrays[f"{layer.name}.bias"]
    if layer.kind != "lstm":
        return g("Relu", x) if layer.kind == "relu" else x
    output, cell = (g.remembered(weights.description.shapes[layer.name].positions * units) for _ in range(2))
    x = x + output.shaped(-1, units) @ as_bfloat16(arrays[f"{layer.name}.recurrent"]).T
    i, f, c, o = (g("Tanh" if n == 2 else "Sigmoid", x.part(n * units, (n + 1) * units, 2)) for n in range(4))
    return g.update(output, o * g("Tanh", g.update(cell, f * cell.shaped(-1, units) + i * c)))


def layer_outputs(inputs: Value, weights: Weights) -> dict[str, Value]:
    """The (streams, positions, channels) of each layer, by its name."""
    description, outputs = weights.description, {}
    sources = {INPUT: _with_past(inputs, INPUT, description)}
    for layer in description.layers:
        outputs[layer.name] = _layer(layer, sources, weights)
        sources[layer.name] = _with_past(outputs[layer.name], layer.name, description)
    return outputs


def band_logits(outputs: Mapping[str, Value], description: Description, column: int) -> Value:
    """The (streams, bands) of the output that starts at that column of an estimate, before its sigmoid."""
    positions = description.shapes[BAND_LAYER].positions
    return outputs[BAND_LAYER].part(column // positions, (column + len(description.centres)) // positions, 2).shaped(-1)
