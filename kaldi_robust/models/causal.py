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

_HISTORY = 3
_TILE = 6  # frames at a time: with two AVX2 registers each, their sums leave just enough for the operands
_RUN = 8 * _TILE
_LINEAR, _RECTIFIED, _LSTM = 0, 1, 2
_HEADER, _TAP = 9, 4  # integers in the description of a layer, and of each of its taps


class Track(NamedTuple):
    """Each frame has `channels` floats at each of `positions`, with `margin` positions of zeros on both sides."""

    start: int
    positions: int
    channels: int
    margin: int = 0

    @property
    def stride(self) -> int:
        return (self.positions + 2 * self.margin) * self.channels

    @property
    def origin(self) -> int:
        """Where the first position of the first new frame lies."""
        return self.start + _HISTORY * self.stride + self.margin * self.channels

    def split(self, positions: int) -> Track:
        """The same floats as another number of positions."""
        return Track(self.start, positions, self.stride // positions)


class Tap(NamedTuple):
    """For output position p: `width` positions of a track from p * step - back, as they were `delay` frames ago."""

    track: Track
    delay: int = 0
    width: int = 1
    step: int = 1
    back: int = 0


def _affine(layer: Ints, weights: FloatRows, tracks: Floats, frames: int) -> None:
    groups, positions, target, target_stride, channels, taps = (
        layer[2],
        layer[3],
        layer[4],
        layer[5],
        layer[6],
        layer[7],
    )
    floor = 0.0 if layer[0] == _RECTIFIED else -3e38
    for group in range(groups):
        column = min(group * LANES, channels - LANES)
        biases = weights[layer[1] + group * (positions + layer[8]) :]
        for first in range(0, frames, _TILE):
            for position in range(positions):
                rows = biases[positions:]
                a = b = c = d = e = f = biases[position]
                for index in range(taps):
                    tap = layer[_HEADER + _TAP * index :]
                    stride = tap[1]
                    x0 = tracks[tap[0] + first * stride + position * tap[2] :]
                    x1, x2, x3, x4, x5 = (
                        x0[stride:],
                        x0[2 * stride :],
                        x0[3 * stride :],
                        x0[4 * stride :],
                        x0[5 * stride :],
                    )
                    for k in range(tap[3]):
                        w = rows[k]
                        a, b, c = a + w * x0[k], b + w * x1[k], c + w * x2[k]
                        d, e, f = d + w * x3[k], e + w * x4[k], f + w * x5[k]
                    rows = rows[tap[3] :]
                y = tracks[target + first * target_stride + position * channels + column :]
                store(y, 0, maximum(a, floor))
                store(y, target_stride, maximum(b, floor))
                store(y, 2 * target_stride, maximum(c, floor))
                store(y, 3 * target_stride, maximum(d, floor))
                store(y, 4 * target_stride, maximum(e, floor))
                store(y, 5 * target_stride, maximum(f, floor))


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


def _lstm(layer: Ints, weights: FloatRows, tracks: Floats, frames: int) -> None:
    groups, units = layer[2], layer[6]
    for t in range(frames):
        gates, before = tracks[layer[3] + 4 * units * t :], tracks[layer[4] + layer[5] * (t - 1) :]
        after = before[layer[5] :]
        for turn in range(groups):
            group = groups - 1 - turn if t & 1 else turn  # the weights that were used last are still in the cache
            rows, at = weights[layer[1] + 2 * units * group :], group * LANES
            i, f = load(gates, at), load(gates, units + at)
            g, o = load(gates, 2 * units + at), load(gates, 3 * units + at)
            for k in range(units):
                h, (wi, wf), (wg, wo) = before[k], _unpacked(rows[2 * k]), _unpacked(rows[2 * k + 1])
                i, f, g, o = i + h * wi, f + h * wf, g + h * wg, o + h * wo
            cell = sigmoid(f) * load(before, units + at) + sigmoid(i) * tanh(g)
            cell = cell + 1e-3 - 1e-3  # rounds a fading cell to zero before it is a slow, denormal number
            store(after, units + at, cell)
            store(after, at, sigmoid(o) * tanh(cell))


@kernel
def _advance(layers: Ints, count: int, weights: FloatRows, spans: Ints, kept: int, tracks: Floats, frames: int) -> None:
    for _ in range(count):
        if layers[0] == _LSTM:
            _lstm(layers, weights, tracks, frames)
        else:
            _affine(layers, weights, tracks, frames)
        layers = layers[_HEADER + _TAP * layers[7] :]
    for index in range(kept):
        track, stride = tracks[spans[2 * index] :], spans[2 * index + 1]
        whole = _HISTORY * stride // LANES * LANES
        for n in range(0, whole, LANES):
            store(track, n, load(track, frames * stride + n))
        for n in range(whole, _HISTORY * stride):
            track[n] = track[frames * stride + n]


class CausalNetwork:
    """Built layer by layer from `input`, and then shared by any number of runs."""

    def __init__(self, positions: int, channels: int, margin: int) -> None:
        self._size = self._count = self._rows = 0
        self._layers: list[int] = []
        self._weights: list[Array] = []
        self._remembered: set[tuple[int, int]] = set()
        self.input = self._track(positions, channels, margin)

    def _track(self, positions: int, channels: int, margin: int = 0) -> Track:
        track = Track(self._size, positions, channels, margin)
        self._size += LANES * count_blocks((_HISTORY + _RUN) * track.stride + LANES)
        return track

    def _add(self, description: Sequence[int], rows: Array) -> None:
        kind, *rest = description
        self._layers += [kind, self._rows, *rest]
        self._weights.append(rows.reshape(-1, LANES))
        self._count, self._rows = self._count + 1, self._rows + len(self._weights[-1])

    def affine(
        self, taps: Sequence[Tap], weights: Array, biases: Array, rectify: bool = True, margin: int = 0
    ) -> Track:
        """`weights` is (outputs, all that the taps read), and `biases` is (positions, outputs)."""
        positions, outputs = biases.shape
        lengths = [tap.width * tap.track.channels for tap in taps]
        if weights.shape != (outputs, sum(lengths)):
            raise ValueError(f"weights of shape {weights.shape} do not take {sum(lengths)} inputs to {outputs} outputs")
        target = self._track(positions, max(outputs, LANES), margin)
        # If the outputs do not fill the last group, it overlaps its neighbour.
        starts = np.minimum(np.arange(0, outputs, LANES), target.channels - LANES)
        columns = np.minimum(starts[:, None] + np.arange(LANES), outputs - 1)
        description = [int(rectify), len(starts), positions, target.origin, target.stride, target.channels]
        description += [len(taps), sum(lengths)]
        for (track, delay, width, step, back), length in zip(taps, lengths, strict=True):
            if delay > _HISTORY or max(back, (positions - 1) * step - back + width - track.positions) > track.margin:
                raise ValueError("a tap reaches beyond its track")
            if delay:
                self._remembered.add((track.start, track.stride))
            origin = track.origin - delay * track.stride - back * track.channels
            description += [origin, track.stride, step * track.channels, length]
        self._add(description, np.vstack([biases, weights.T])[:, columns].swapaxes(0, 1))
        return target

    def lstm(self, gates: Track, weights: Array) -> Track:
        """`gates` has the input's share of the gates i, f, g and o, and `weights` (4 units, units) that of the past.

        The result has the output at position 0, and the cells at position 1.
        """
        units = weights.shape[1]
        if units % LANES or not len(weights) == gates.stride == 4 * units:
            raise ValueError(f"weights of shape {weights.shape} do not fit {gates.stride} gates")
        target = self._track(2, units)
        self._remembered.add((target.start, target.stride))
        rows = _packed_pairs(weights.reshape(4, units, units))
        self._add([_LSTM, units // LANES, gates.origin, target.origin, target.stride, units, 0, 0], rows)
        return target

    def finish(self, output: Track) -> None:
        """Choose the output, after which no layer may be added."""
        self.output = output
        self._description, self._spans = np.array(self._layers), np.array(sorted(self._remembered), np.int64)
        self._packed = empty_blocks(1, self._rows)
        np.concatenate(self._weights, out=self._packed[0])
        self._weights.clear()

    def new_state(self) -> Array:
        """The tracks of a run that has heard nothing."""
        state = empty_blocks(1, self._size // LANES).reshape(-1)
        state.fill(0)
        return state

    def __call__(self, inputs: Array, state: Array) -> Array:
        """From the next (frames, positions, channels) of the input to those of the output."""
        if state.shape != (self._size,):
            raise ValueError("the state belongs to another network")

        def new_frames(track: Track) -> Array:
            rows = state[track.start : track.start + (_HISTORY + _RUN) * track.stride]
            return rows.reshape(_HISTORY + _RUN, -1, track.channels)[_HISTORY:, track.margin :][:, : track.positions]

        source, result = new_frames(self.input), new_frames(self.output)
        outputs = np.empty((len(inputs), *result.shape[1:]), np.float32)
        for first in range(0, len(inputs), _RUN):
            count = min(_RUN, len(inputs) - first)
            source[:count] = inputs[first : first + count]
            _advance(self._description, self._count, self._packed, self._spans, len(self._spans), state, count)
            outputs[first : first + count] = result[:count]
        return outputs
