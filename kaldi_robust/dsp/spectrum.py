"""The one framing loop: from samples to the short-time spectra that every feature starts from."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks, gather_block
from kaldi_robust.dsp.dither import add_dither, utterance_seed
from kaldi_robust.dsp.fft import complex_fft, fft_plan, real_bins
from kaldi_robust.dsp.framing import FrameOptions, frame_span
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, Lanes, splat

# Spectra are handed on in runs that fit the second-level cache, and that keep memory flat on long audio.
_RUN_BYTES = 1 << 19


class Spectra(NamedTuple):
    """The spectra of a run of consecutive frames, as blocks. They belong to the receiver."""

    first: int
    frames: int
    bins: Array
    """Power in fft_size / 2 + 1 rows; or, if packed, fft_size rows: DC, Nyquist, then real and imaginary parts."""
    energies: Array
    """Two rows: the energy before pre-emphasis and the window, and the energy after them."""


def _mean(rows: FloatRows, length: int) -> Lanes:
    # Rotating through several sums keeps the adder busy; one sum would wait on itself.
    a = b = c = splat(0, np.float32)
    for n in range(length):
        a, b, c = b, c, a + rows[n]
    return (a + b + c) / length


def _shape_frames(
    rows: FloatRows, length: int, offset: Lanes, preemphasis: float, window: Floats, energies: FloatRows
) -> None:
    """Subtract the offset, pre-emphasise and window. Kaldi takes the first sample as its own predecessor."""
    raw = other_raw = shaped = other_shaped = splat(0, np.float32)
    previous = rows[0] - offset
    for n in range(length):
        sample = rows[n] - offset
        value = (sample - preemphasis * previous) * window[n]
        rows[n], previous = value, sample
        raw, other_raw = other_raw, raw + sample * sample
        shaped, other_shaped = other_shaped, shaped + value * value
    energies[0], energies[1] = raw + other_raw, shaped + other_shaped


def _store_bins(rows: FloatRows, size: int, positions: Ints, turns: Floats, packed: bool, bins: FloatRows) -> None:
    for k in range(size // 4 + 1):
        low_r, low_i, high_r, high_i = real_bins(rows, k, size, positions, turns)
        if not packed:
            bins[k], bins[size // 2 - k] = low_r * low_r + low_i * low_i, high_r * high_r + high_i * high_i
        elif k == 0:
            bins[0], bins[1] = low_r, high_r
        else:
            bins[2 * k], bins[2 * k + 1] = low_r, low_i
            bins[size - 2 * k], bins[size - 2 * k + 1] = high_r, high_i


@kernel
def _short_time_spectra(
    samples: Floats,
    frames: int,
    length: int,
    shift: int,
    dither: float,
    seed: int,
    first_frame: int,
    remove_dc: bool,
    preemphasis: float,
    window: Floats,
    size: int,
    radices: Ints,
    twiddles: Floats,
    turns: Floats,
    positions: Ints,
    packed: bool,
    work: FloatRows,
    bins: FloatRows,
    energies: FloatRows,
) -> None:
    width = size if packed else size // 2 + 1
    for first in range(0, frames, LANES):
        block = first // LANES
        gather_block(work, samples[first * shift :], length, shift, frames - first)
        if dither != 0:
            add_dither(work, length, dither, seed, first_frame + first)
        offset = _mean(work, length) if remove_dc else splat(0, np.float32)
        _shape_frames(work, length, offset, preemphasis, window, energies[2 * block :])
        for n in range(length, size):
            work[n] = 0
        complex_fft(work, size, radices, twiddles)
        _store_bins(work, size, positions, turns, packed, bins[block * width :])


def short_time_spectra(samples: Array, options: FrameOptions, key: str = "", packed: bool = False) -> Iterator[Spectra]:
    """Frame, dither, window and transform a one-dimensional signal on the 16-bit scale."""
    frames, size = options.num_frames(len(samples)), options.fft_size
    plan = fft_plan(size)
    width = size if packed else size // 2 + 1
    run = LANES * max(1, _RUN_BYTES // (4 * LANES * max(width, options.shift_samples)))
    seed = utterance_seed(options.seed, key) if options.dither else 0
    work = empty_blocks(1, plan.work_rows)
    for first in range(0, frames, run):
        count = min(run, frames - first)
        bins, energies = empty_blocks(count_blocks(count), width), np.empty((count_blocks(count), 2, LANES), np.float32)
        _short_time_spectra(
            frame_span(samples, options, first, count), count, options.frame_samples, options.shift_samples,
            options.dither, seed, first,
            options.remove_dc_offset, options.preemphasis_coefficient, options.window,
            size, plan.radices, plan.twiddles, plan.turns, plan.positions, packed,
            work, bins, energies,
        )  # fmt: skip
        yield Spectra(first, count, bins, energies)
