"""Networks of causal convolutions and LSTMs, run for some frames of some sources at a time.

Every layer reads and writes *tracks*: a row of floats for each frame of each source, with the sources side by side.
A convolution, a skip connection and a dense layer are then all one thing, a product with a few runs of floats.
Tracks are scratch. A source owns only its *state*: the last few rows of some tracks, which are copied in and out.

Here the lanes hold 16 outputs, not 16 frames. Each output adds its terms in one order, so it depends neither on how
the input was cut nor on the other sources.
"""

from __future__ import annotations

import mmap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks
from kaldi_robust.dsp.elementary import sigmoid, tanh
from kaldi_robust.native.lanes import (
    LANES,
    FloatRows,
    Floats,
    Ints,
    Lanes,
    load,
    maximum,
    reinterpret,
    store,
)

_TILE = 6  # sums at a time: with two AVX2 registers each, they leave just enough for the operands
_WIDE = 4  # groups of outputs at a time, if there is only one row
MOST_ROWS, MOST_SOURCES = 8 * _TILE, 4 * _TILE
"""For one run: its frames times its sources, and its sources."""

_LINEAR, _RECTIFIED, _LSTM = 0, 1, 2


class Track(NamedTuple):
    """Each frame has `channels` floats at each of `positions`, with `margin` positions of zeros on both sides."""

    start: int
    """Of the first new row. Earlier ones lie before it."""
    positions: int
    channels: int
    margin: int = 0

    @property
    def stride(self) -> int:
        return (self.positions + 2 * self.margin) * self.channels

    @property
    def origin(self) -> int:
        """Where the first position of the first new frame lies."""
        return self.start + self.margin * self.channels

    def split(self, positions: int) -> Track:
        """The same floats as another number of positions."""
        if self.margin or self.stride % positions:
            raise ValueError(f"{self} cannot form {positions} positions")
        return Track(self.start, positions, self.stride // positions)


class Tap(NamedTuple):
    """For output position p: `width` positions of a track from p * step - back, as they were `delay` frames ago."""

    track: Track
    delay: int = 0
    width: int = 1
    step: int = 1
    back: int = 0


class _Layer(NamedTuple):
    """A layer as the kernel finds it in a list of integers, where its `_Source`s follow it."""

    kind: int
    first_row: int
    """Of its weights."""
    inputs: int
    """The floats that it reads for one position."""
    target: int
    stride: int
    positions: int
    channels: int
    sources: int


class _Source(NamedTuple):
    """`length` floats from `origin + row * stride + position * step`, in the row of `delay` frames ago."""

    origin: int
    stride: int
    step: int
    length: int
    delay: int


class NetworkPlan(NamedTuple):
    """A `CausalNetwork` as kernels take it, with tracks of its own."""

    words: Ints
    layers: int
    weights: FloatRows
    spans: Ints
    """The start, the stride and the kept frames of each track that is a part of the state."""
    kept: int
    tracks: Floats


_LAYER_SIZE, _SOURCE_SIZE = len(_Layer._fields), len(_Source._fields)


def _layer_at(words: Ints) -> _Layer:
    return _Layer(words[0], words[1], words[2], words[3], words[4], words[5], words[6], words[7])


def _source_at(words: Ints, index: int, sources: int) -> _Source:
    """Its origin is moved back by its delay."""
    own = words[_LAYER_SIZE + _SOURCE_SIZE * index :]
    return _Source(own[0] - own[4] * sources * own[1], own[1], own[2], own[3], 0)


def _floor_of(layer: _Layer) -> float:
    return 0.0 if layer.kind == _RECTIFIED else -3e38


def _tile(
    words: Ints, biases: FloatRows, tracks: Floats, sources: int, row: int, position: int, across: int, column: int
) -> None:
    """One group of outputs: for six rows, or if `across` is 1, for six positions of one row."""
    layer, own = _layer_at(words), biases[position:]
    rows, floor = biases[layer.positions :], _floor_of(layer)
    a, b, c, d, e, f = own[0], own[across], own[2 * across], own[3 * across], own[4 * across], own[5 * across]
    for index in range(layer.sources):
        source = _source_at(words, index, sources)
        gap = source.step if across else source.stride
        x0 = tracks[source.origin + row * source.stride + position * source.step :]
        x1, x2, x3, x4, x5 = x0[gap:], x0[2 * gap :], x0[3 * gap :], x0[4 * gap :], x0[5 * gap :]
        for k in range(source.length):
            w = rows[k]
            a, b, c = a + w * x0[k], b + w * x1[k], c + w * x2[k]
            d, e, f = d + w * x3[k], e + w * x4[k], f + w * x5[k]
        rows = rows[source.length :]
    y = tracks[layer.target + row * layer.stride + position * layer.channels + column :]
    gap = layer.channels if across else layer.stride
    store(y, 0, maximum(a, floor))
    store(y, gap, maximum(b, floor))
    store(y, 2 * gap, maximum(c, floor))
    store(y, 3 * gap, maximum(d, floor))
    store(y, 4 * gap, maximum(e, floor))
    store(y, 5 * gap, maximum(f, floor))


def _single_row(words: Ints, weights: FloatRows, tracks: Floats, position: int, group: int) -> None:
    """Four groups of outputs, of which those past the last repeat it."""
    layer = _layer_at(words)
    last, size, floor = (layer.channels - 1) // LANES, layer.positions + layer.inputs, _floor_of(layer)
    second, third, fourth = min(group + 1, last), min(group + 2, last), min(group + 3, last)
    w0, w1, w2, w3 = (
        weights[group * size :],
        weights[second * size :],
        weights[third * size :],
        weights[fourth * size :],
    )
    a, b, c, d, at = w0[position], w1[position], w2[position], w3[position], layer.positions
    for index in range(layer.sources):
        source = _source_at(words, index, 1)
        x = tracks[source.origin + position * source.step :]
        for k in range(source.length):
            a, b, c, d = a + w0[at + k] * x[k], b + w1[at + k] * x[k], c + w2[at + k] * x[k], d + w3[at + k] * x[k]
        at += source.length
    y, top = tracks[layer.target + position * layer.channels :], layer.channels - LANES
    store(y, min(group * LANES, top), maximum(a, floor))
    store(y, min(second * LANES, top), maximum(b, floor))
    store(y, min(third * LANES, top), maximum(c, floor))
    store(y, min(fourth * LANES, top), maximum(d, floor))


def _affine(words: Ints, weights: FloatRows, tracks: Floats, sources: int, rows: int) -> None:
    """Rows that do not fill a tile go across their positions, if there are enough. Else spare rows are computed."""
    layer = _layer_at(words)
    groups, own = (layer.channels + LANES - 1) // LANES, weights[layer.first_row :]
    if rows == 1 and layer.positions < _TILE:
        for position in range(layer.positions):
            for group in range(0, groups, _WIDE):
                _single_row(words, own, tracks, position, group)
        return
    tiled = rows if layer.positions < _TILE else rows - rows % _TILE
    for group in range(groups):
        biases, column = own[group * (layer.positions + layer.inputs) :], min(group * LANES, layer.channels - LANES)
        for row in range(0, tiled, _TILE):
            for position in range(layer.positions):
                _tile(words, biases, tracks, sources, row, position, 0, column)
        for row in range(tiled, rows):
            for position in range(0, layer.positions, _TILE):
                _tile(words, biases, tracks, sources, row, min(position, layer.positions - _TILE), 1, column)


def as_bfloat16(weights: Array) -> Array:
    """Rounded as an LSTM's recurrent weights are."""
    return ((np.ascontiguousarray(weights, np.float32).view(np.uint32) + 0x8000) & 0xFFFF0000).view(np.float32)


def _packed_pairs(weights: Array) -> Array:
    """An LSTM reads all its weights for each frame, and as bfloat16 they stay in the second-level cache.

    From (4, units, units) to (groups, units, 2, LANES), in which two gates share a word.
    """
    halves = as_bfloat16(weights).view(np.uint32) >> 16
    words = (halves[::2] << 16 | halves[1::2]).view(np.float32)
    return words.reshape(2, -1, LANES, weights.shape[2]).transpose(1, 3, 0, 2)


def _unpacked(row: Lanes) -> tuple[Lanes, Lanes]:
    words = reinterpret(row, np.int32)
    return reinterpret(words & -0x10000, np.float32), reinterpret(words << 16, np.float32)


def _lstm(words: Ints, weights: FloatRows, tracks: Floats, sources: int, frames: int) -> None:
    """The first source has the gates, and the second the cells."""
    layer, inputs, memory = _layer_at(words), _source_at(words, 0, sources), _source_at(words, 1, sources)
    units, groups = layer.channels, layer.channels // LANES
    for t in range(frames):
        for turn in range(groups):
            group = groups - 1 - turn if t & 1 else turn  # the weights that were used last are still in the cache
            rows, at = weights[layer.first_row + 2 * units * group :], group * LANES
            for row in range(t * sources, (t + 1) * sources):
                for position in range(layer.positions):
                    gates = tracks[inputs.origin + row * inputs.stride + position * inputs.step + at :]
                    cells = tracks[memory.origin + row * memory.stride + position * units + at :]
                    before = tracks[layer.target + (row - sources) * layer.stride + position * units :]
                    i, f, g, o = load(gates, 0), load(gates, units), load(gates, 2 * units), load(gates, 3 * units)
                    for k in range(units):
                        h, (wi, wf), (wg, wo) = before[k], _unpacked(rows[2 * k]), _unpacked(rows[2 * k + 1])
                        i, f, g, o = i + h * wi, f + h * wf, g + h * wg, o + h * wo
                    cell = sigmoid(f) * load(cells, 0) + sigmoid(i) * tanh(g)
                    cell = cell + 1e-3 - 1e-3  # rounds a fading cell to zero before it is a slow, denormal number
                    store(cells, sources * memory.stride, cell)
                    store(before, sources * layer.stride + at, sigmoid(o) * tanh(cell))


def run_layers(plan: NetworkPlan, sources: int, frames: int) -> None:
    """In a kernel. Row `frame * sources + source` of the input's track must be filled, and the states copied in."""
    words = plan.words
    for _ in range(plan.layers):
        layer = _layer_at(words)
        if layer.kind == _LSTM:
            _lstm(words, plan.weights, plan.tracks, sources, frames)
        else:
            _affine(words, plan.weights, plan.tracks, sources, sources * frames)
        words = words[_LAYER_SIZE + _SOURCE_SIZE * layer.sources :]


def copy_floats(target: Floats, source: Floats, count: int) -> None:
    """In a kernel."""
    whole = count // LANES * LANES
    for n in range(0, whole, LANES):
        store(target, n, load(source, n))
    for n in range(whole, count):
        target[n] = source[n]


def exchange_state(plan: NetworkPlan, state: Floats, source: int, sources: int, frames: int) -> None:
    """In a kernel: copy a source's state in if `frames` is 0, and else out, as it is after that many."""
    for index in range(plan.kept):
        start, stride, count = plan.spans[3 * index], plan.spans[3 * index + 1], plan.spans[3 * index + 2]
        for frame in range(frames - count, frames):
            row = plan.tracks[start + (frame * sources + source) * stride :]
            copy_floats(state if frames else row, row if frames else state, stride)
            state = state[stride:]


class CausalNetwork:
    """Built layer by layer from `input`, and then shared by any number of sources. `history` is the longest delay."""

    def __init__(self, positions: int, channels: int, margin: int, history: int) -> None:
        self._size = self._count = self._rows = 0
        self._history = max(history, 1)
        self._words: list[int] = []
        self._weights: list[Array] = []
        self._remembered: dict[tuple[int, int], int] = {}  # by a track's start and stride, the frames to keep
        self.input = self._track(positions, channels, margin)

    def _reserve(self, floats: int) -> int:
        start, self._size = self._size, self._size + LANES * count_blocks(floats)
        return start

    def _track(self, positions: int, channels: int, margin: int = 0) -> Track:
        stride = Track(0, positions, channels, margin).stride
        self._reserve(self._history * MOST_SOURCES * stride)
        return Track(self._reserve(MOST_ROWS * stride + LANES), positions, channels, margin)

    def _remember(self, track: Track, frames: int) -> None:
        key = track.start, track.stride
        self._remembered[key] = max(self._remembered.get(key, 0), frames)

    def _add(self, kind: int, inputs: int, target: Track, sources: Sequence[_Source], rows: Array) -> None:
        shape = target.origin, target.stride, target.positions, target.channels
        self._words += [*_Layer(kind, self._rows, inputs, *shape, len(sources)), *(n for each in sources for n in each)]
        self._weights.append(rows.reshape(-1, LANES))
        self._count, self._rows = self._count + 1, self._rows + len(self._weights[-1])

    def affine(
        self, taps: Sequence[Tap], weights: Array, biases: Array, rectify: bool = True, margin: int = 0
    ) -> Track:
        """`weights` is (outputs, all that the taps read), and `biases` is (positions, outputs)."""
        (positions, outputs), sources = biases.shape, []
        for track, delay, width, step, back in taps:
            overhang = max(back, (positions - 1) * step - back + width - track.positions)
            if not 0 <= delay <= self._history or overhang > track.margin:
                raise ValueError("a tap reaches beyond its track")
            self._remember(track, delay)
            origin = track.origin - back * track.channels
            sources.append(_Source(origin, track.stride, step * track.channels, width * track.channels, delay))
        inputs = sum(source.length for source in sources)
        if weights.shape != (outputs, inputs):
            raise ValueError(f"weights of shape {weights.shape} do not take {inputs} inputs to {outputs} outputs")
        target = self._track(positions, max(outputs, LANES), margin)
        # If the outputs do not fill the last group, it overlaps its neighbour.
        starts = np.minimum(np.arange(0, outputs, LANES), target.channels - LANES)
        columns = np.minimum(starts[:, None] + np.arange(LANES), outputs - 1)
        rows = np.vstack([biases, weights.T])[:, columns].swapaxes(0, 1)
        self._add(_RECTIFIED if rectify else _LINEAR, inputs, target, sources, rows)
        return target

    def lstm(self, gates: Track, weights: Array, margin: int = 0) -> Track:
        """`gates` has the input's share of the gates i, f, g and o, and `weights` (4 units, units) that of the past.

        Each position has a memory of its own.
        """
        units = weights.shape[1]
        if units % LANES or not len(weights) == gates.channels == 4 * units:
            raise ValueError(f"weights of shape {weights.shape} do not fit {gates.channels} gates")
        target, cells = self._track(gates.positions, units, margin), self._track(gates.positions, units)
        self._remember(target, 1)
        self._remember(cells, 1)
        sources = [
            _Source(each.origin, each.stride, each.channels, each.channels, n) for n, each in enumerate([gates, cells])
        ]
        self._add(_LSTM, units, target, sources, _packed_pairs(weights.reshape(4, units, units)))
        return target

    def finish(self, *outputs: Track) -> None:
        """Choose the outputs, after which no layer may be added."""
        self._spans = np.array([(*key, frames) for key, frames in self._remembered.items() if frames], np.int64)
        self.outputs, self._program = outputs, np.array(self._words, np.int64)
        self.state_size = sum(stride * frames for (_, stride), frames in self._remembered.items())
        """In floats. A source that has heard nothing has zeros."""
        self._packed = empty_blocks(1, self._rows)
        np.concatenate(self._weights, out=self._packed[0])
        self._weights.clear()

    def new_plan(self) -> NetworkPlan:
        """For one thread. The system gives memory only to the tracks' pages that are used."""
        memory = np.frombuffer(mmap.mmap(-1, 4 * self._size, mmap.MAP_PRIVATE), np.float32)
        return NetworkPlan(self._program, self._count, self._packed, self._spans, len(self._spans), memory)
