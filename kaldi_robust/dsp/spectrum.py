"""The one framing loop: from samples to the short-time spectra that every feature starts from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks, gather_block
from kaldi_robust.dsp.dither import DITHER_ROWS, add_dither, utterance_seed
from kaldi_robust.dsp.fft import complex_fft, fft_plan, real_bins
from kaldi_robust.dsp.framing import FrameOptions, frame_span
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, Lanes, load, splat, store

# Spectra are handed on in runs that fit the second-level cache, and that keep memory flat on long audio.
_RUN_BYTES = 1 << 19
_SLACK_SAMPLES = 1000  # kept past their use, so that a small chunk need not pay for dropping them


class Spectra(NamedTuple):
    """The spectra of a run of consecutive frames, as blocks. They belong to the receiver."""

    first: int
    frames: int
    bins: Array
    """Power in fft_size / 2 + 1 rows; or, if packed, fft_size rows: DC, Nyquist, then real and imaginary parts."""
    energies: Array
    """Two rows: the energy before pre-emphasis and the window, and the energy after them."""


def _mean(rows: FloatRows, length: int) -> Lanes:
    # Several sums keep the adder busy; one would wait on itself.
    a = b = c = d = splat(0, np.float32)
    for n in range(0, length - 3, 4):
        a, b, c, d = a + rows[n], b + rows[n + 1], c + rows[n + 2], d + rows[n + 3]
    for n in range(length & -4, length):
        a = a + rows[n]
    return (a + b + c + d) / length


def _shape_frames(
    rows: FloatRows, length: int, offset: Lanes, preemphasis: float, window: Floats, energies: FloatRows
) -> None:
    """Subtract the offset, pre-emphasise and window. Kaldi takes the first sample as its own predecessor."""
    raw = other_raw = shaped = other_shaped = splat(0, np.float32)
    previous = rows[0] - offset
    for n in range(0, length - 1, 2):
        first, second = rows[n] - offset, rows[n + 1] - offset
        even, odd = (first - preemphasis * previous) * window[n], (second - preemphasis * first) * window[n + 1]
        rows[n], rows[n + 1], previous = even, odd, second
        raw, other_raw = raw + first * first, other_raw + second * second
        shaped, other_shaped = shaped + even * even, other_shaped + odd * odd
    if length % 2:
        first = rows[length - 1] - offset
        even = rows[length - 1] = (first - preemphasis * previous) * window[length - 1]
        raw, shaped = raw + first * first, shaped + even * even
    energies[0], energies[1] = raw + other_raw, shaped + other_shaped


def store_bins(rows: FloatRows, size: int, positions: Ints, turns: Floats, packed: bool, bins: FloatRows) -> None:
    for k in range(size // 4 + 1):
        low_r, low_i, high_r, high_i = real_bins(rows, k, size, positions, turns)
        if not packed:
            bins[k], bins[size // 2 - k] = low_r * low_r + low_i * low_i, high_r * high_r + high_i * high_i
        elif k == 0:
            bins[0], bins[1] = low_r, high_r
        else:
            bins[2 * k], bins[2 * k + 1] = low_r, low_i
            bins[size - 2 * k], bins[size - 2 * k + 1] = high_r, high_i


class FramePlan(NamedTuple):
    """`FrameOptions` as kernels take them, with the tables of `FftPlan`."""

    length: int
    shift: int
    dither: float
    remove_dc: bool
    preemphasis: float
    window: Floats
    size: int
    radices: Ints
    twiddles: Floats
    turns: Floats
    positions: Ints
    work_rows: int

    @classmethod
    def of(cls, options: FrameOptions) -> FramePlan:
        fft = fft_plan(options.fft_size)
        return cls(
            options.frame_samples, options.shift_samples,
            options.dither, options.remove_dc_offset, options.preemphasis_coefficient, options.window,
            options.fft_size, fft.radices, fft.twiddles, fft.turns, fft.positions,
            max(fft.work_rows, options.fft_size + DITHER_ROWS),
        )  # fmt: skip


def transform_block(
    samples: Floats, frames: int, first_frame: int, seed: int, plan: FramePlan, work: FloatRows, energies: FloatRows
) -> None:
    """In a kernel: frame, dither, window and transform the next LANES of that many frames, ready for `store_bins`."""
    gather_block(work, samples, plan.length, plan.shift, frames)
    if plan.dither != 0:
        add_dither(work, plan.length, plan.dither, seed, first_frame, work[plan.size :])
    transform_rows(plan, work, energies)


def gather_frames(
    samples: Floats, starts: Ints, frames: int, length: int, emphasis: float, staged: Floats, work: FloatRows
) -> None:
    """In a kernel: fill a block with the next LANES of that many frames, which start anywhere, as in many streams.

    With an `emphasis`, each sample loses that share of the one before it, which must be there for the first too.
    """
    back, whole = 1 if emphasis != 0 else 0, length // LANES * LANES
    for lane in range(min(frames, LANES)):
        frame, before, target = samples[starts[lane] :], samples[starts[lane] - back :], staged[lane * length :]
        for n in range(0, whole, LANES):
            store(target, n, load(frame, n) - emphasis * load(before, n))
        for n in range(whole, length):
            target[n] = frame[n] - emphasis * before[n]
    gather_block(work, staged, length, length, frames)


def check_starts(starts: list[int], length: int, samples: Array, least: int = 0) -> Array:
    """Those of frames for `gather_frames`, as an array."""
    if starts and not least <= min(starts) <= max(starts) <= len(samples) - length:
        raise ValueError(f"frames of {length} samples do not lie within {len(samples)}")
    return np.array(starts, np.int64)


def transform_rows(plan: FramePlan, work: FloatRows, energies: FloatRows) -> None:
    """In a kernel: the steps of `transform_block` after the dither."""
    offset = _mean(work, plan.length) if plan.remove_dc else splat(0, np.float32)
    _shape_frames(work, plan.length, offset, plan.preemphasis, plan.window, energies)
    for n in range(plan.length, plan.size):
        work[n] = 0
    complex_fft(work, plan.size, plan.radices, plan.twiddles)


@kernel
def _short_time_spectra(
    samples: Floats,
    frames: int,
    first_frame: int,
    seed: int,
    plan: FramePlan,
    packed: bool,
    work: FloatRows,
    bins: FloatRows,
    energies: FloatRows,
) -> None:
    width = plan.size if packed else plan.size // 2 + 1
    for first in range(0, frames, LANES):
        block, span = first // LANES, samples[first * plan.shift :]
        transform_block(span, frames - first, first_frame + first, seed, plan, work, energies[2 * block :])
        store_bins(work, plan.size, plan.positions, plan.turns, packed, bins[block * width :])


class Framer:
    """Frames one signal that may arrive in pieces. It holds only the samples that frames still to come need.

    Each frame is computed by itself, so no result depends on how the signal was cut.
    """

    def __init__(self, options: FrameOptions, key: str = "", packed: bool = False) -> None:
        self.options, self._packed = options, packed
        self.seed = utterance_seed(options.seed, key) if options.dither else 0
        self._samples: Signal = np.empty(0, np.float32)
        self._dropped = 0
        self._geometry = options.frame_start(0), options.shift_samples, options.frame_samples
        self.complete = 0
        """How many frames have all their samples."""
        self.done = 0
        """How many of those have been handed on."""

    def add(self, samples: Signal, last: bool) -> None:
        """Take more of a one-dimensional signal on the 16-bit scale."""
        held, (origin, shift, length) = self._samples, self._geometry
        # The reflection at the end reaches back by less than a frame.
        spent = origin + self.done * shift - self._dropped - length
        if spent > _SLACK_SAMPLES:
            spent = min(spent, max(len(held) - length, 0))
            held, self._dropped = held[spent:], self._dropped + spent
        # Unless they are the last, the samples are copied, since a live source may fill their buffer again.
        self._samples = held = samples if last and not len(held) else np.concatenate((held, samples))
        received = self._dropped + len(held)
        inside = (received - origin - length) // shift + 1
        self.complete = self.options.num_frames(received) if last else inside if inside > 0 else 0

    def follow(self, other: Framer) -> None:
        """In place of `add`: share the samples of one with the same frames, which has handed on no more of them."""
        self._samples, self._dropped, self.complete = other._samples, other._dropped, other.complete

    def take(self, most: int) -> tuple[int, int, Array]:
        """The first of the next complete frames, how many they are, and the samples under them. There must be some."""
        first, count = self.done, min(most, self.complete - self.done)
        self.done += count
        return first, count, frame_span(self._samples, self.options, first, count, self._dropped)

    def take_span(self, count: int) -> Array:
        """The samples under that many complete frames, in whatever type they have."""
        origin, shift, length = self._geometry
        start, length = origin + self.done * shift - self._dropped, length + (count - 1) * shift
        if not 0 <= start <= len(self._samples) - length:
            return self.take(count)[2]
        self.done += count
        return self._samples[start : start + length]

    def spectra(self, stop: int | None = None) -> Iterator[Spectra]:
        """The spectra of the complete frames that are left, or of those of them before frame `stop`."""
        stop = self.complete if stop is None else min(stop, self.complete)
        if self.done >= stop:
            return
        plan = FramePlan.of(self.options)
        width, work = plan.size if self._packed else plan.size // 2 + 1, empty_blocks(1, plan.work_rows)
        run = LANES * max(1, _RUN_BYTES // (4 * LANES * max(width, plan.shift)))
        while self.done < stop:
            first, count, span = self.take(min(run, stop - self.done))
            blocks = count_blocks(count)
            bins, energies = empty_blocks(blocks, width), np.empty((blocks, 2, LANES), np.float32)
            _short_time_spectra(span, count, first, self.seed, plan, self._packed, work, bins, energies)
            yield Spectra(first, count, bins, energies)


def take_frames(framers: Sequence[Framer], counts: Sequence[int]) -> tuple[Array, list[int]]:
    """The samples under that many complete frames of each, end to end, and where those frames start."""
    spans, starts, offset, shift = [], list[int](), 0, framers[0].options.shift_samples
    for framer, count in zip(framers, counts, strict=True):
        if count:
            spans.append(span := framer.take_span(count))
            starts += range(offset, offset + count * shift, shift)
            offset += len(span)
    return np.concatenate(spans).astype(np.float32, copy=False) if spans else np.empty(0, np.float32), starts


def short_time_spectra(
    samples: Signal, options: FrameOptions, key: str = "", packed: bool = False
) -> Iterator[Spectra]:
    """The spectra of a whole signal."""
    framer = Framer(options, key, packed)
    framer.add(samples, last=True)
    return framer.spectra()
