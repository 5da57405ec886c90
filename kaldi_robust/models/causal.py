"""Networks of causal convolutions and LSTMs, run frame after frame in one kernel.

Every layer reads and writes *tracks*: a row of floats for each frame, of which the last few from before are kept.
A convolution, a skip connection and a dense layer are then all one thing, a product with a few runs of floats.
Here the lanes hold 16 outputs, not 16 frames, so a frame's result does not depend on how the input was cut.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks
from kaldi_robust.dsp.elementary import sigmoid, tanh
from kaldi_robust.native.kernel import kernel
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

_TILE = 6  # frames at a time: with two AVX2 registers each, their sums leave just enough for the operands
_RUN = 8 * _TILE
_LINEAR, _RECTIFIED, _LSTM = 0, 1, 2


class Track(NamedTuple):
    """Each frame has `channels` floats at each of `positions`, with `margin` positions of zeros on both sides."""

    start: int
    """Of the first new frame. Earlier ones lie before it."""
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
    """`length` floats from `origin + frame * stride + position * step`."""

    origin: int
    stride: int
    step: int
    length: int


_LAYER_SIZE, _SOURCE_SIZE = len(_Layer._fields), len(_Source._fields)


def _layer_at(words: Ints) -> _Layer:
    return _Layer(words[0], words[1], words[2], words[3], words[4], words[5], words[6], words[7])


def _source_at(words: Ints, index: int) -> _Source:
    own = words[_LAYER_SIZE + _SOURCE_SIZE * index :]
    return _Source(own[0], own[1], own[2], own[3])


def _affine(words: Ints, weights: FloatRows, tracks: Floats, frames: int) -> None:
    layer = _layer_at(words)
    floor = 0.0 if layer.kind == _RECTIFIED else -3e38
    for group in range((layer.channels + LANES - 1) // LANES):
        column = min(group * LANES, layer.channels - LANES)
        biases = weights[layer.first_row + group * (layer.positions + layer.inputs) :]
        for first in range(0, frames, _TILE):
            for position in range(layer.positions):
                rows = biases[layer.positions :]
                a = b = c = d = e = f = biases[position]
                for index in range(layer.sources):
                    source = _source_at(words, index)
                    stride = source.stride
                    x0 = tracks[source.origin + first * stride + position * source.step :]
                    x1, x2, x3 = x0[stride:], x0[2 * stride :], x0[3 * stride :]
                    x4, x5 = x0[4 * stride :], x0[5 * stride :]
                    for k in range(source.length):
                        w = rows[k]
                        a, b, c = a + w * x0[k], b + w * x1[k], c + w * x2[k]
                        d, e, f = d + w * x3[k], e + w * x4[k], f + w * x5[k]
                    rows = rows[source.length :]
                y = tracks[layer.target + first * layer.stride + position * layer.channels + column :]
                store(y, 0, maximum(a, floor))
                store(y, layer.stride, maximum(b, floor))
                store(y, 2 * layer.stride, maximum(c, floor))
                store(y, 3 * layer.stride, maximum(d, floor))
                store(y, 4 * layer.stride, maximum(e, floor))
                store(y, 5 * layer.stride, maximum(f, floor))


def _packed_pairs(weights: Array) -> Array:
    """An LSTM reads all its weights for each frame, and as bfloat16 they stay in the second-level cache.

    From (4, units, units) to (groups, units, 2, LANES), in which two gates share a word.
    """
    halves = (np.ascontiguousarray(weights, np.float32).view(np.uint32) + 0x8000) >> 16
    words = (halves[::2] << 16 | halves[1::2]).view(np.float32)
    return words.reshape(2, -1, LANES, weights.shape[2]).transpose(1, 3, 0, 2)


def _unpacked(row: Lanes) -> tuple[Lanes, Lanes]:
    words = reinterpret(row, np.int32)
    return reinterpret(words & -0x10000, np.float32), reinterpret(words << 16, np.float32)


def _lstm(words: Ints, weights: FloatRows, tracks: Floats, frames: int) -> None:
    """The first source has the gates, and the second is the cells, which are changed in place."""
    layer, inputs, memory = _layer_at(words), _source_at(words, 0), _source_at(words, 1)
    units, groups = layer.channels, layer.channels // LANES
    for t in range(frames):
        for position in range(layer.positions):
            gates = tracks[inputs.origin + t * inputs.stride + position * inputs.step :]
            cells = tracks[memory.origin + position * memory.step :]
            before = tracks[layer.target + (t - 1) * layer.stride + position * units :]
            for turn in range(groups):
                group = groups - 1 - turn if t & 1 else turn  # the weights that were used last are still in the cache
                rows, at = weights[layer.first_row + 2 * units * group :], group * LANES
                i, f = load(gates, at), load(gates, units + at)
                g, o = load(gates, 2 * units + at), load(gates, 3 * units + at)
                for k in range(units):
                    h, (wi, wf), (wg, wo) = before[k], _unpacked(rows[2 * k]), _unpacked(rows[2 * k + 1])
                    i, f, g, o = i + h * wi, f + h * wf, g + h * wg, o + h * wo
                cell = sigmoid(f) * load(cells, at) + sigmoid(i) * tanh(g)
                cell = cell + 1e-3 - 1e-3  # rounds a fading cell to zero before it is a slow, denormal number
                store(cells, at, cell)
                store(before, layer.stride + at, sigmoid(o) * tanh(cell))


@kernel
def _advance(words: Ints, count: int, weights: FloatRows, spans: Ints, kept: int, tracks: Floats, frames: int) -> None:
    """Each span is the start, length and stride of the past frames that a track keeps."""
    for _ in range(count):
        layer = _layer_at(words)
        if layer.kind == _LSTM:
            _lstm(words, weights, tracks, frames)
        else:
            _affine(words, weights, tracks, frames)
        words = words[_LAYER_SIZE + _SOURCE_SIZE * layer.sources :]
    for index in range(kept):
        past, length, stride = tracks[spans[3 * index] :], spans[3 * index + 1], spans[3 * index + 2]
        whole = length // LANES * LANES
        for n in range(0, whole, LANES):
            store(past, n, load(past, frames * stride + n))
        for n in range(whole, length):
            past[n] = past[frames * stride + n]


class CausalNetwork:
    """Built layer by layer from `input`, and then shared by any number of runs. `history` is the longest delay."""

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
        self._reserve(self._history * stride)
        return Track(self._reserve(_RUN * stride + LANES), positions, channels, margin)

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
            origin = track.origin - delay * track.stride - back * track.channels
            sources.append(_Source(origin, track.stride, step * track.channels, width * track.channels))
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
        target = self._track(gates.positions, units, margin)
        self._remember(target, 1)
        cells = _Source(self._reserve(gates.positions * units), 0, units, units)
        sources = [_Source(gates.origin, gates.stride, gates.channels, gates.channels), cells]
        self._add(_LSTM, units, target, sources, _packed_pairs(weights.reshape(4, units, units)))
        return target

    def finish(self, *outputs: Track) -> None:
        """Choose the outputs, after which no layer may be added."""
        spans = [(start - n * stride, n * stride, stride) for (start, stride), n in self._remembered.items() if n]
        self._outputs, self._program, self._spans = outputs, np.array(self._words), np.array(spans, np.int64)
        self._packed = empty_blocks(1, self._rows)
        np.concatenate(self._weights, out=self._packed[0])
        self._weights.clear()

    def new_state(self) -> Array:
        """The tracks of a run that has heard nothing."""
        state = empty_blocks(1, self._size // LANES).reshape(-1)
        state.fill(0)
        return state

    def __call__(self, inputs: Array, state: Array) -> list[Array]:
        """From the next (frames, positions, channels) of the input to those of each output."""
        if state.shape != (self._size,):
            raise ValueError("the state belongs to another network")

        def new_frames(track: Track) -> Array:
            rows = state[track.start : track.start + _RUN * track.stride]
            return rows.reshape(_RUN, -1, track.channels)[:, track.margin : track.margin + track.positions]

        source, results = new_frames(self.input), [new_frames(track) for track in self._outputs]
        outputs = [np.empty((len(inputs), *result.shape[1:]), np.float32) for result in results]
        for first in range(0, len(inputs), _RUN):
            count = min(_RUN, len(inputs) - first)
            source[:count] = inputs[first : first + count]
            _advance(self._program, self._count, self._packed, self._spans, len(self._spans), state, count)
            for output, result in zip(outputs, results, strict=True):
                output[first : first + count] = result[:count]
        return outputs
