"""Networks of causal convolutions and LSTMs, run for some frames of some sources at a time.

Every layer reads and writes *tracks*: a row of floats for each frame of each source, with the sources side by side.
A convolution, a skip connection and a dense layer are then all one thing, a product with a few runs of floats.
Tracks are scratch. A source owns only its *state*: the last few rows of some tracks, which are copied in and out.
"""

from __future__ import annotations

import mmap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import copy_floats, count_blocks, empty_blocks
from kaldi_robust.models.causal_layers import LINEAR, LSTM, RECTIFIED, TILE, Layer, Operand, run_layer
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints

MOST_ROWS = 8 * TILE
"""The most rows of one run, which are its frames times its sources."""

MOST_SOURCES = 4 * TILE
"""The most sources of one run."""


class Track(NamedTuple):
    """Each frame has `channels` floats at each of `positions`, with `margin` positions of zeros on both sides."""

    start: int
    """Where the first new row starts. The rows of earlier frames lie before it."""
    positions: int
    channels: int
    margin: int = 0

    @property
    def stride(self) -> int:
        """The floats of one row."""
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


class NetworkPlan(NamedTuple):
    """A `CausalNetwork` as kernels take it, with tracks of its own."""

    words: Ints
    """Each `Layer` in turn, followed by its `Operand`s."""
    layers: int
    weights: FloatRows
    spans: Ints
    """The start, the stride and the kept frames of each track that is a part of the state."""
    kept_tracks: int
    """The number of those tracks."""
    tracks: Floats


def run_layers(plan: NetworkPlan, sources: int, frames: int) -> None:
    """In a kernel: run the network for that many frames of each source.

    Row `frame * sources + source` of the input's track must be filled, and the states copied in.
    """
    words = plan.words
    for _ in range(plan.layers):
        words = run_layer(words, plan.weights, plan.tracks, sources, frames)


def exchange_state(plan: NetworkPlan, state: Floats, source: int, sources: int, frames: int) -> None:
    """In a kernel: copy a source's state into the tracks if `frames` is 0, and else out, as it is after that many."""
    for index in range(plan.kept_tracks):
        span = plan.spans[3 * index :]
        start, stride, kept_frames = span[0], span[1], span[2]
        for frame in range(frames - kept_frames, frames):
            row = plan.tracks[start + (frame * sources + source) * stride :]
            copy_floats(state if frames else row, row if frames else state, stride)
            state = state[stride:]


def as_bfloat16(weights: Array) -> Array:
    """The weights as float32, rounded to their upper 16 bits as an LSTM's recurrent weights are."""
    bits = np.ascontiguousarray(weights, np.float32).view(np.uint32)
    return ((bits + 0x8000) & 0xFFFF0000).view(np.float32)


def _recurrent_rows(weights: Array) -> Array:
    """Pack an LSTM's (4, units, units) weights as (groups, units, 2, LANES), in which two gates share a word.

    An LSTM reads all its weights for each frame, and as bfloat16 they stay in the second-level cache.
    """
    halves = as_bfloat16(weights).view(np.uint32) >> 16
    words = (halves[::2] << 16 | halves[1::2]).view(np.float32)
    return words.reshape(2, -1, LANES, weights.shape[2]).transpose(1, 3, 0, 2)


def _affine_rows(weights: Array, biases: Array, channels: int) -> Array:
    """Pack an affine layer as (groups, positions + inputs, LANES), with each group's biases before its weights.

    If the outputs do not fill the last group, it overlaps its neighbour. If it has none, its last output repeats.
    """
    outputs = len(weights)
    group_starts = np.minimum(np.arange(0, outputs, LANES), channels - LANES)
    columns = np.minimum(group_starts[:, None] + np.arange(LANES), outputs - 1)
    return np.vstack([biases, weights.T])[:, columns].swapaxes(0, 1)


class CausalNetwork:
    """A network that is built layer by layer from the track `input`, and then shared by any number of sources.

    `positions`, `channels` and `margin` are those of the input. `history` is the longest delay of any tap.
    """

    def __init__(self, positions: int, channels: int, margin: int, history: int) -> None:
        self._history = max(history, 1)
        self._track_floats = 0
        self._layers = 0
        self._weight_rows = 0
        self._words: list[int] = []
        self._weights: list[Array] = []
        self._remembered: dict[tuple[int, int], int] = {}  # by a track's start and stride, the frames to keep
        self.input = self._new_track(positions, channels, margin)

    def _reserve(self, floats: int) -> int:
        """Set room aside in the memory of the tracks, and return where it starts."""
        start = self._track_floats
        self._track_floats += LANES * count_blocks(floats)
        return start

    def _new_track(self, positions: int, channels: int, margin: int = 0) -> Track:
        stride = Track(0, positions, channels, margin).stride
        self._reserve(self._history * MOST_SOURCES * stride)  # for the rows of earlier frames
        start = self._reserve(MOST_ROWS * stride + LANES)
        return Track(start, positions, channels, margin)

    def _remember(self, track: Track, frames: int) -> None:
        """Make at least that many of the track's last frames a part of the state."""
        key = track.start, track.stride
        self._remembered[key] = max(self._remembered.get(key, 0), frames)

    def _add_layer(self, kind: int, inputs: int, target: Track, operands: Sequence[Operand], weights: Array) -> None:
        self._words += Layer(
            kind=kind,
            first_weight_row=self._weight_rows,
            inputs=inputs,
            target=target.origin,
            stride=target.stride,
            positions=target.positions,
            channels=target.channels,
            operands=len(operands),
        )
        for operand in operands:
            self._words += operand
        rows = weights.reshape(-1, LANES)
        self._weights.append(rows)
        self._weight_rows += len(rows)
        self._layers += 1

    def _operand_for(self, tap: Tap, positions: int) -> Operand:
        """Check a tap of a layer with that many output positions, and keep the frames that it reads in the state."""
        track = tap.track
        past_the_end = (positions - 1) * tap.step - tap.back + tap.width - track.positions
        if not 0 <= tap.delay <= self._history or max(tap.back, past_the_end) > track.margin:
            raise ValueError("a tap reaches beyond its track")
        self._remember(track, tap.delay)
        return Operand(
            origin=track.origin - tap.back * track.channels,
            stride=track.stride,
            step=tap.step * track.channels,
            length=tap.width * track.channels,
            delay=tap.delay,
        )

    def affine(
        self, taps: Sequence[Tap], weights: Array, biases: Array, rectify: bool = True, margin: int = 0
    ) -> Track:
        """Add an affine layer, and return the track of its outputs.

        `weights` is (outputs, all that the taps read), and `biases` is (positions, outputs).
        """
        positions, outputs = biases.shape
        operands = [self._operand_for(tap, positions) for tap in taps]
        inputs = sum(operand.length for operand in operands)
        if weights.shape != (outputs, inputs):
            raise ValueError(f"weights of shape {weights.shape} do not take {inputs} inputs to {outputs} outputs")
        target = self._new_track(positions, max(outputs, LANES), margin)
        kind = RECTIFIED if rectify else LINEAR
        self._add_layer(kind, inputs, target, operands, _affine_rows(weights, biases, target.channels))
        return target

    def lstm(self, gates: Track, weights: Array, margin: int = 0) -> Track:
        """Add an LSTM, in which each position has a memory of its own, and return the track of its outputs.

        `gates` has the input's share of the gates i, f, g and o. `weights`, (4 units, units), give that of the past.
        """
        units = weights.shape[1]
        if units % LANES or not len(weights) == gates.channels == 4 * units:
            raise ValueError(f"weights of shape {weights.shape} do not fit {gates.channels} gates")
        target = self._new_track(gates.positions, units, margin)
        cells = self._new_track(gates.positions, units)
        self._remember(target, 1)
        operands = [self._operand_for(tap, gates.positions) for tap in (Tap(gates), Tap(cells, delay=1))]
        self._add_layer(LSTM, units, target, operands, _recurrent_rows(weights.reshape(4, units, units)))
        return target

    def finish(self, *outputs: Track) -> None:
        """Choose the outputs, after which no layer may be added."""
        self.outputs = outputs
        spans = [(start, stride, frames) for (start, stride), frames in self._remembered.items() if frames]
        self.state_size = sum(stride * frames for _, stride, frames in spans)
        """The floats of one source's state. Before the source's first frame they are zeros."""
        self._spans = np.array(spans, np.int64)
        self._packed_words = np.array(self._words, np.int64)
        self._packed_weights = empty_blocks(1, self._weight_rows)
        np.concatenate(self._weights, out=self._packed_weights[0])
        self._weights.clear()

    def new_plan(self) -> NetworkPlan:
        """A plan for one thread. The system gives memory only to those pages of its tracks that are used."""
        memory = mmap.mmap(-1, np.dtype(np.float32).itemsize * self._track_floats, mmap.MAP_PRIVATE)
        return NetworkPlan(
            words=self._packed_words,
            layers=self._layers,
            weights=self._packed_weights,
            spans=self._spans,
            kept_tracks=len(self._spans),
            tracks=np.frombuffer(memory, np.float32),
        )
