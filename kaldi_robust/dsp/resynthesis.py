"""From audio to short-time spectra and back, with a gain on each bin. Both ways take the audio in pieces.

Frames go on past both ends of the signal, over zeros, so that every sample lies under a full set of windows.
Each frame is computed by itself and added in order, so no result depends on how the audio was cut into pieces.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks
from kaldi_robust.dsp.fft import complex_fft, fft_plan, place_real_bins, real_samples
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.lazy import Signal, pieces
from kaldi_robust.dsp.spectrum import Spectra, short_time_spectra
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import (
    LANES,
    Doubles,
    FloatRows,
    Floats,
    Ints,
    flat,
    load,
    splat,
    sqrt,
    store,
    transpose_tile,
)

PREEMPHASIS = 0.97


@kernel
def _packed_power(packed: FloatRows, size: int, blocks: int, power: FloatRows) -> None:
    for block in range(blocks):
        x, rows = packed[block * size :], power[block * (size // 2 + 1) :]
        rows[0], rows[size // 2] = x[0] * x[0], x[1] * x[1]
        for k in range(1, size // 2):
            rows[k] = x[2 * k] * x[2 * k] + x[2 * k + 1] * x[2 * k + 1]


def packed_power(packed: Array) -> Array:
    """Blocks of power spectra from blocks of packed complex ones."""
    blocks, size, _ = packed.shape
    power = empty_blocks(blocks, size // 2 + 1)
    _packed_power(packed, size, blocks, power)
    return power


def place_scaled(x: FloatRows, gains: FloatRows, size: int, turns: Floats, work: FloatRows) -> None:
    """In a kernel: put in packed bins for the inverse transform, with gains on their powers."""
    zero = splat(0, np.float32)
    place_real_bins(work, 0, size, turns, x[0] * sqrt(gains[0]), zero, x[1] * sqrt(gains[size // 2]), zero)
    for k in range(1, size // 4 + 1):
        low, high, a, b = x[2 * k :], x[size - 2 * k :], sqrt(gains[k]), sqrt(gains[size // 2 - k])
        place_real_bins(work, k, size, turns, low[0] * a, low[1] * a, high[0] * b, high[1] * b)


@kernel
def _overlap_add(
    packed: FloatRows,
    gains: FloatRows,
    frames: int,
    size: int,
    radices: Ints,
    twiddles: Floats,
    turns: Floats,
    positions: Ints,
    window: Floats,
    tiles: int,
    shift: int,
    work: FloatRows,
    tile: FloatRows,
    sums: Floats,
) -> None:
    for first in range(0, frames, LANES):
        block = first // LANES
        place_scaled(packed[block * size :], gains[block * (size // 2 + 1) :], size, turns, work)
        complex_fft(work, size, radices, twiddles)
        # Going backwards through the frames' samples, each output sample meets its frames in their order.
        for start in range((tiles - 1) * LANES, -1, -LANES):
            for n in range(0, LANES, 2):
                even, odd = real_samples(work, start + n, positions)
                tile[n], tile[n + 1] = even * window[start + n], odd * window[start + n + 1]
            transpose_tile(flat(tile[LANES:]), LANES, flat(tile), LANES, LANES)
            for lane in range(min(LANES, frames - first)):
                at = (first + lane) * shift + start
                store(sums, at, load(sums, at) + tile[LANES + lane])


def deemphasize(samples: Floats, count: int, last: Doubles) -> None:
    """In a kernel, in place. `last` carries the output over from one call to the next."""
    value = last[0]
    for n in range(count):
        value = samples[n] + PREEMPHASIS * value
        samples[n] = value
        if abs(value) < 1e-30:  # in silence it would decay into denormal numbers, which are slow
            value = 0.0
    last[0] = value


_deemphasize = kernel(deemphasize)


def leading_frames(framing: FrameOptions) -> int:
    """How many frames start before the first sample."""
    return (framing.frame_samples - 1) // framing.shift_samples


class Analyzer:
    """Pre-emphasises one signal, and transforms each frame as soon as it is complete."""

    def __init__(self, framing: FrameOptions) -> None:
        self._framing = framing
        self._held = np.zeros(leading_frames(framing) * framing.shift_samples, np.float32)
        self._previous = 0.0

    def spectra(self, samples: Signal, last: bool) -> Iterator[Spectra]:
        """The frames that these samples complete; if they are the last, also those that pass the end."""
        length, shift = self._framing.frame_samples, self._framing.shift_samples
        for part, ends in pieces(samples, last):
            piece = np.concatenate([[self._previous], part], dtype=np.float32)
            parts = [self._held, piece[1:] - np.float32(PREEMPHASIS) * piece[:-1]]
            if ends:
                parts.append(np.zeros(length - 1, np.float32))
            span = np.concatenate(parts)
            self._held, self._previous = span[self._framing.num_frames(len(span)) * shift :], piece[-1]
            yield from short_time_spectra(span, self._framing, packed=True)


def synthesis_window(framing: FrameOptions, tapered: bool) -> Array:
    """The analysis window again, or a flat one, scaled so that the products of the two sum to one at every sample."""
    window = framing.window.astype(np.float64) if tapered else np.ones(framing.frame_samples)
    phase = np.arange(len(window)) % framing.shift_samples
    return window / np.bincount(phase, window * framing.window)[phase]


class Synthesizer:
    """Turns the spectra of an `Analyzer` back into its signal."""

    def __init__(self, framing: FrameOptions, tapered: bool = True) -> None:
        window = synthesis_window(framing, tapered)
        self._size, self._shift = framing.fft_size, framing.shift_samples
        self._window = np.zeros(count_blocks(len(window)) * LANES, np.float32)
        if not self._shift <= len(window) <= len(self._window) <= self._size or self._size.bit_count() > 1:
            raise ValueError(f"frames must overlap, and the FFT size must be a power of two from {LANES}")
        self._window[: len(window)] = window / self._size
        self._plan = fft_plan(self._size)
        self._work, self._tile = empty_blocks(1, self._plan.work_rows), empty_blocks(1, 2 * LANES)
        self._open = np.zeros(len(self._window), np.float32)
        self._to_drop, self._last = leading_frames(framing) * self._shift, np.zeros(1)

    def samples(self, spectra: Spectra, power_gains: Array) -> Array:
        """Scale the power of each bin, add the frames, and return the samples that no later frame reaches."""
        blocks, plan = count_blocks(spectra.frames), self._plan
        expected = (blocks, self._size, LANES), (blocks, self._size // 2 + 1, LANES)
        if (spectra.bins.shape, power_gains.shape) != expected:
            raise ValueError(f"spectra {spectra.bins.shape} and gains {power_gains.shape} should be {expected}")
        count = spectra.frames * self._shift
        sums = np.concatenate([self._open, np.zeros(count, np.float32)])
        _overlap_add(
            spectra.bins, power_gains, spectra.frames,
            self._size, plan.radices, plan.twiddles, plan.turns, plan.positions,
            self._window, len(self._window) // LANES, self._shift, self._work, self._tile, sums,
        )  # fmt: skip
        done, self._open = sums[self._to_drop : count], sums[count:]
        self._to_drop = max(self._to_drop - count, 0)
        _deemphasize(done, len(done), self._last)
        return done
