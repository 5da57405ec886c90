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
        even = (first - preemphasis * previous) * window[n]
        odd = (second - preemphasis * first) * window[n + 1]
        rows[n], rows[n + 1] = even, odd
        previous = second
        raw, other_raw = raw + first * first, other_raw + second * second
        shaped, other_shaped = shaped + even * even, other_shaped + odd * odd
    if length % 2:
        first = rows[length - 1] - offset
        even = rows[length - 1] = (first - preemphasis * previous) * window[length - 1]
        raw, shaped = raw + first * first, shaped + even * even
    energies[0], energies[1] = raw + other_raw, shaped + other_shaped


def store_bins(rows: FloatRows, size: int, positions: Ints, turns: Floats, packed: bool, bins: FloatRows) -> None:
    """In a kernel: store a transformed block as `Spectra.bins` has it."""
    for k in range(size // 4 + 1):
        low_r, low_i, high_r, high_i = real_bins(rows, k, size, positions, turns)
        if not packed:
            bins[k] = low_r * low_r + low_i * low_i
            bins[size // 2 - k] = high_r * high_r + high_i * high_i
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
            length=options.frame_samples,
            shift=options.shift_samples,
            dither=options.dither,
            remove_dc=options.remove_dc_offset,
            preemphasis=options.preemphasis_coefficient,
            window=options.window,
            size=options.fft_size,
            radices=fft.radices,
            twiddles=fft.twiddles,
            turns=fft.turns,
            positions=fft.positions,
            work_rows=max(fft.work_rows, options.fft_size + DITHER_ROWS),
        )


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
    back = 1 if emphasis != 0 else 0
    whole = length // LANES * LANES
    for lane in range(min(frames, LANES)):
        frame = samples[starts[lane] :]
        before = samples[starts[lane] - back :]
        target = staged[lane * length :]
        for n in range(0, whole, LANES):
            store(target, n, load(frame, n) - emphasis * load(before, n))
        for n in range(whole, length):
            target[n] = frame[n] - emphasis * before[n]
    gather_block(work, staged, length, length, frames)


def check_starts(starts: list[int], length: int, samples: Array, least: int = 0) -> Array:
    """The starts of frames as `gather_frames` takes them. None may lie before sample `least`."""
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
        block = first // LANES
        span = samples[first * plan.shift :]
        transform_block(span, frames - first, first_frame + first, seed, plan, work, energies[2 * block :])
        store_bins(work, plan.size, plan.positions, plan.turns, packed, bins[block * width :])


class Framer:
    """Frames one signal that may arrive in pieces. It holds only the samples that frames still to come need.

    Each frame is computed by itself, so no result depends on how the signal was cut.
    """

    SAMPLES_BEFORE = 0
    """How many samples a span has before its first frame."""

    def __init__(self, options: FrameOptions, key: str = "", packed: bool = False) -> None:
        self.options = options
        self.seed = utterance_seed(options.seed, key) if options.dither else 0
        self.complete = 0
        """How many frames have all their samples."""
        self.done = 0
        """How many of those have been handed on."""
        self._packed = packed
        self._samples: Signal = np.empty(0, np.float32)
        self._dropped = 0  # the samples of the signal before those that are held
        self._geometry = options.frame_start(0), options.shift_samples, options.frame_samples + self.SAMPLES_BEFORE

    def add(self, samples: Signal, last: bool) -> None:
        """Take more of a one-dimensional signal on the 16-bit scale."""
        origin, shift, length = self._geometry
        held = self._samples
        # The reflection at the end reaches back by less than a frame.
        spent = origin + self.done * shift - self._dropped - length
        if spent > _SLACK_SAMPLES:
            spent = min(spent, max(len(held) - length, 0))
            held = held[spent:]
            self._dropped += spent
        # Unless they are the last, the samples are copied, since a live source may fill their buffer again.
        held = samples if last and not len(held) else np.concatenate((held, samples))
        self._samples = held
        received = self._dropped + len(held)
        if last:
            self.complete = self.options.num_frames(received)
        elif received >= origin + length:
            self.complete = (received - origin - length) // shift + 1

    def span(self, first: int, count: int) -> Array:
        """The samples under `count` complete frames that have not been handed on, in whatever type they have."""
        origin, shift, length = self._geometry
        start = origin + first * shift - self._dropped
        stop = start + (count - 1) * shift + length
        if start >= 0 and stop <= len(self._samples):
            return self._samples[start:stop]
        return frame_span(self._samples, self.options, first, count, self._dropped)

    def take_span(self, count: int) -> Array:
        """Hand on that many complete frames, and return their `span`."""
        self.done += count
        return self.span(self.done - count, count)

    def take(self, most: int) -> tuple[int, int, Array]:
        """The first of the next complete frames, how many they are, and their float32 samples. There must be some."""
        first = self.done
        count = min(most, self.complete - first)
        return first, count, np.ascontiguousarray(self.take_span(count), np.float32)

    def spectra(self, stop: int | None = None) -> Iterator[Spectra]:
        """The spectra of the complete frames that are left, or of those of them before frame `stop`."""
        stop = self.complete if stop is None else min(stop, self.complete)
        if self.done >= stop:
            return
        plan = FramePlan.of(self.options)
        width = plan.size if self._packed else plan.size // 2 + 1
        work = empty_blocks(1, plan.work_rows)
        run = LANES * max(1, _RUN_BYTES // (4 * LANES * max(width, plan.shift)))
        while self.done < stop:
            first, count, span = self.take(min(run, stop - self.done))
            bins = empty_blocks(count_blocks(count), width)
            energies = np.empty((len(bins), 2, LANES), np.float32)
            _short_time_spectra(span, count, first, self.seed, plan, self._packed, work, bins, energies)
            yield Spectra(first, count, bins, energies)


def join_frames(framers: Sequence[Framer], firsts: Sequence[int], counts: Sequence[int]) -> tuple[Array, list[int]]:
    """The float32 samples under some frames of each framer, end to end, and where in them each frame starts."""
    shift = framers[0].options.shift_samples
    offset = framers[0].SAMPLES_BEFORE
    spans = []
    starts: list[int] = []
    for framer, first, count in zip(framers, firsts, counts, strict=True):
        if count:
            span = framer.span(first, count)
            spans.append(span)
            starts += range(offset, offset + count * shift, shift)
            offset += len(span)
    if len(spans) == 1:
        return np.ascontiguousarray(spans[0], np.float32), starts
    return np.concatenate(spans, dtype=np.float32) if spans else np.empty(0, np.float32), starts


def take_frames(framers: Sequence[Framer], counts: Sequence[int]) -> tuple[Array, list[int]]:
    """Hand on that many complete frames of each framer, and return them as `join_frames` does."""
    joined = join_frames(framers, [framer.done for framer in framers], counts)
    for framer, count in zip(framers, counts, strict=True):
        framer.done += count
    return joined


def short_time_spectra(
    samples: Signal, options: FrameOptions, key: str = "", packed: bool = False
) -> Iterator[Spectra]:
    """The spectra of a whole signal."""
    framer = Framer(options, key, packed)
    framer.add(samples, last=True)
    return framer.spectra()
