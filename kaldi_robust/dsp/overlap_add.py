"""Overlap-add, and the way through it from blocks of spectra to the samples of one signal or of many at once.

Each sample meets its frames in their order, so no result depends on how a signal was cut into pieces.

A kernel that makes samples starts with `open_sums`, calls `add_block` for each block of frames, and ends with
`close_sums`. `synthesize` calls such a kernel.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import copy_floats, count_blocks, empty_blocks
from kaldi_robust.dsp.fft import complex_fft, place_real_bins, real_samples
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.spectrum import FramePlan
from kaldi_robust.native.kernel import address_of, kernel
from kaldi_robust.native.lanes import (
    LANES,
    Doubles,
    FloatRows,
    Floats,
    Ints,
    at_address,
    flat,
    load,
    splat,
    sqrt,
    store,
    transpose_tile,
)

PREEMPHASIS = 0.97
"""Audio that is to be resynthesised is pre-emphasised across its frames by this, so that it can be undone."""

_LAST, _TO_SKIP = 0, 1


def _add_frames(frames: Floats, count: int, length: int, places: Ints, sums: Floats) -> None:
    """In a kernel: add frames that lie end to end to the sums, each at its place."""
    whole = length // LANES * LANES
    for index in range(count):
        frame = frames[index * length :]
        target = sums[places[index] :]
        for n in range(0, whole, LANES):
            store(target, n, load(target, n) + load(frame, n))
        for n in range(whole, length):
            target[n] += frame[n]


_add_frames_kernel = kernel(_add_frames)


def overlap_add(frames: Array, shift: int, first: int, sums: Array) -> None:
    """Add float32 (channels, frames, length) to (channels, samples). They are the frames from number `first` on."""
    channels, count, length = frames.shape
    if channels != len(sums) or min(first, shift) < 0 or (first + count - 1) * shift + length > sums.shape[1]:
        raise ValueError(f"frames of shape {frames.shape} do not lie within sums of shape {sums.shape}")
    places = np.add.outer(sums.shape[1] * np.arange(channels), shift * np.arange(first, first + count))
    _add_frames_kernel(frames, channels * count, length, places, sums)


def leading_frames(framing: FrameOptions) -> int:
    """How many frames must start before the first sample, for it to lie under a full set of windows."""
    return (framing.frame_samples - 1) // framing.shift_samples


def synthesis_window(framing: FrameOptions, tapered: bool) -> Array:
    """The analysis window again, or a flat one, scaled so that the products of the two sum to one at every sample."""
    window = framing.window.astype(np.float64) if tapered else np.ones(framing.frame_samples)
    phase = np.arange(len(window)) % framing.shift_samples
    return window / np.bincount(phase, window * framing.window)[phase]


def _padded_length(framing: FrameOptions) -> int:
    return LANES * count_blocks(framing.frame_samples)


class SynthesisPlan(NamedTuple):
    """What kernels need to make samples, beside a `FramePlan`. It holds scratch memory, so it serves one thread."""

    window: Floats
    """The synthesis window over the size of the transform, with zeros up to a multiple of LANES."""
    length: int
    """The length of that window."""
    shift: int
    tiles: FloatRows

    @classmethod
    def of(cls, framing: FrameOptions, tapered: bool = True) -> SynthesisPlan:
        length = _padded_length(framing)
        size = framing.fft_size
        if framing.shift_samples > framing.frame_samples or length > size or size.bit_count() > 1:
            raise ValueError(f"frames must overlap, and the FFT size must be a power of two from {LANES}")
        window = np.zeros(length, np.float32)
        window[: framing.frame_samples] = synthesis_window(framing, tapered) / size
        return cls(window, length, framing.shift_samples, empty_blocks(1, 2 * LANES))


class OpenSums:
    """What one signal carries from each call of `synthesize` to the next.

    Gains smear a little of a signal to before its start. De-emphasis carries that into the first samples, unless it
    `starts_at_rest`.
    """

    def __init__(self, framing: FrameOptions, starts_at_rest: bool = False) -> None:
        self.shift = framing.shift_samples
        self.length = _padded_length(framing)
        self.memory = np.zeros(LANES + self.length, np.float32)
        """The state of `_deemphasize`, and from LANES on the sums that later frames will still reach."""
        self.early = leading_frames(framing) * self.shift
        """How many of the next samples lie before the signal."""
        if starts_at_rest:
            self.memory.view(np.float64)[_TO_SKIP] = self.early


def open_sums(signals: Ints, count: int, synthesis: SynthesisPlan, sums: Floats) -> None:
    """In a kernel: start each signal's part of the sums with those that it left open.

    `signals` has three numbers for each: the address of its memory, and where its new samples start and stop.
    """
    for index in range(count):
        memory = at_address(signals[3 * index], np.float32)[LANES:]
        copy_floats(sums[signals[3 * index + 1] :], memory, synthesis.length)


def _place_scaled(packed: FloatRows, gains: FloatRows, size: int, turns: Floats, work: FloatRows) -> None:
    """Put in packed bins for the inverse transform, with gains on their powers."""
    zero = splat(0, np.float32)
    place_real_bins(work, 0, size, turns, packed[0] * sqrt(gains[0]), zero, packed[1] * sqrt(gains[size // 2]), zero)
    for k in range(1, size // 4 + 1):
        low, high = packed[2 * k :], packed[size - 2 * k :]
        a, b = sqrt(gains[k]), sqrt(gains[size // 2 - k])
        place_real_bins(work, k, size, turns, low[0] * a, low[1] * a, high[0] * b, high[1] * b)


def add_block(
    packed: FloatRows,
    gains: FloatRows,
    frames: int,
    places: Ints,
    plan: FramePlan,
    synthesis: SynthesisPlan,
    work: FloatRows,
    sums: Floats,
) -> None:
    """In a kernel: scale the power of each bin, invert the next LANES of that many frames, and add them to the sums."""
    _place_scaled(packed, gains, plan.size, plan.turns, work)
    complex_fft(work, plan.size, plan.radices, plan.twiddles)
    tile = synthesis.tiles
    transposed = flat(synthesis.tiles[LANES:])
    # Going backwards through the frames' samples, each output sample meets its frames in their order.
    for start in range(synthesis.length - LANES, -1, -LANES):
        for n in range(0, LANES, 2):
            even, odd = real_samples(work, start + n, plan.positions)
            tile[n] = even * synthesis.window[start + n]
            tile[n + 1] = odd * synthesis.window[start + n + 1]
        transpose_tile(transposed, LANES, flat(tile), LANES, LANES)
        _add_frames(transposed, min(frames, LANES), LANES, places, sums[start:])


def _deemphasize(samples: Floats, count: int, state: Doubles) -> None:
    """In place. The state has the last output, and how many samples are still to be passed over."""
    skipped = min(int(state[_TO_SKIP]), count)
    state[_TO_SKIP] -= skipped
    value = state[_LAST]
    for n in range(skipped, count):
        value = samples[n] + PREEMPHASIS * value
        samples[n] = value
        if abs(value) < 1e-30:  # in silence it would decay into denormal numbers, which are slow
            value = 0.0
    state[_LAST] = value


def close_sums(signals: Ints, count: int, synthesis: SynthesisPlan, sums: Floats) -> None:
    """In a kernel: undo the pre-emphasis of each signal's new samples, and keep the sums after them in its memory."""
    for index in range(count):
        address, start, stop = signals[3 * index], signals[3 * index + 1], signals[3 * index + 2]
        _deemphasize(sums[start:], stop - start, at_address(address, np.float64))
        memory = at_address(address, np.float32)[LANES:]
        copy_floats(memory, sums[stop:], synthesis.length)


def synthesize(
    signals: Sequence[OpenSums], counts: Sequence[int], make: Callable[..., None], *arguments: Any
) -> list[Array]:
    """For signals of one framing that get that many more frames each, the samples that no later frame reaches.

    The kernel `make` takes the `signals` and `count` of `open_sums`, the frames' `places`, the `sums`, and `arguments`.
    """
    shift, length = signals[0].shift, signals[0].length
    table: list[int] = []
    places: list[int] = []
    results = []
    sums = np.zeros(sum(counts) * shift + len(signals) * length, np.float32)
    start = 0
    for signal, count in zip(signals, counts, strict=True):
        stop = start + count * shift
        table += address_of(signal.memory), start, stop
        places += range(start, stop, shift)
        results.append(sums[start + signal.early : stop])
        if signal.early:
            signal.early = max(signal.early - count * shift, 0)
        start = stop + length
    if places:
        make(np.array(table, np.int64), len(signals), np.array(places, np.int64), sums, *arguments)
    return results
