"""Applying the estimate to the spectra of any extractor, whatever its framing, for one utterance or many at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks
from kaldi_robust.dsp.dither import dither_frames
from kaldi_robust.dsp.filterbank import BankPlan, FilterBank, sum_bands
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.lazy import Signal, pieces
from kaldi_robust.dsp.spectrum import (
    FramePlan,
    Framer,
    Spectra,
    check_starts,
    gather_frames,
    store_bins,
    take_frames,
    transform_rows,
)
from kaldi_robust.estimator.applying import check_rows, gather_estimates, power_gains, spreading
from kaldi_robust.estimator.bands import RATE, analysis_for, band_analysis, bin_frequencies, emphasis
from kaldi_robust.estimator.running import Estimator, column_of, estimate_rows, row_width
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.native.kernel import kernel, per_thread
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, convert, load, splat

_RUN_VALUES = 1 << 17  # of spectra at a time, which then fit the second-level cache

Tap = Callable[[Array, Array, bool], None]
"""Is given each piece of the audio, the rows of estimates that it completed, and whether it was the last."""


class _Mapping(NamedTuple):
    """From rows of estimates to the bins of one framing."""

    bands: int
    width: int
    fill_column: int
    dither: Floats
    """Its power in each bin. It is put back, since no plain feature lies under it."""
    flattening: Floats
    """The weights that undo pre-emphasis."""
    staged: Floats
    work: FloatRows


def _repair_block(
    bins: FloatRows, gains: FloatRows, fills: FloatRows, count: int, to: _Mapping, energies: FloatRows
) -> None:
    before = after = raw_before = raw_after = splat(1e-20, np.float32)
    for k in range(count):
        old = bins[k]
        new = gains[k] * old + (1 - gains[k]) * to.dither[k] + fills[k]
        before, after = before + old, after + new
        raw_before, raw_after = raw_before + to.flattening[k] * old, raw_after + to.flattening[k] * new
        bins[k] = new
    energies[0], energies[1] = energies[0] * (raw_after / raw_before), energies[1] * (after / before)


@kernel
def _repair(
    samples: Floats,
    starts: Ints,
    frames: int,
    values: Floats,
    rows: Ints,
    noises: Ints,
    strengths: Floats,
    bins: FloatRows,
    energies: FloatRows,
    plan: FramePlan,
    to: _Mapping,
    gain_bank: BankPlan,
    fill_bank: BankPlan,
) -> None:
    """`noises` has the seed of each frame's dither, then its number. Those and the `strengths` fill whole blocks."""
    count, padded, work = plan.size // 2 + 1, (frames + LANES - 1) // LANES * LANES, to.work
    bands, gains, fills = (
        work[plan.work_rows :],
        work[plan.work_rows + to.bands :],
        work[plan.work_rows + to.bands + count :],
    )
    for first in range(0, frames, LANES):
        block, left, strength = first // LANES, frames - first, load(strengths, first)
        gather_frames(samples, starts[first:], left, plan.length, 0.0, to.staged, work)
        if plan.dither != 0:
            numbers = convert(load(noises, padded + first), np.uint32)
            dither_frames(work, plan.length, plan.dither, load(noises, first), numbers, work[plan.size :])
        transform_rows(plan, work, energies[2 * block :])
        store_bins(work, plan.size, plan.positions, plan.turns, False, bins[block * count :])
        gather_estimates(values, to.width, rows[first:], left, to.bands, to.staged, bands)
        for band in range(to.bands):
            bands[band] = power_gains(bands[band], strength)
        sum_bands(gain_bank.weights, gain_bank.limits, count, bands, gains)
        gather_estimates(values[to.fill_column :], to.width, rows[first:], left, to.bands, to.staged, bands)
        for band in range(to.bands):
            bands[band] = bands[band] * (strength * strength)
        sum_bands(fill_bank.weights, fill_bank.limits, count, bands, fills)
        _repair_block(bins[block * count :], gains, fills, count, to, energies[2 * block :])


@per_thread
def _engine(weights: Weights, framing: FrameOptions) -> Callable[..., None]:
    description, plan, hertz = weights.description, FramePlan.of(framing), bin_frequencies(framing)
    bands, rate, count = description.bands, framing.sample_frequency, len(description.centres)
    slope = emphasis(hertz, rate, framing.preemphasis_coefficient)
    white = slope * np.square(framing.window).sum()
    heard_white = emphasis(hertz, RATE) * np.square(analysis_for(rate).window).sum()
    mapping = _Mapping(
        count, row_width(description), column_of("fill", description),
        (framing.dither**2 * white).astype(np.float32), (slope.min() / slope).astype(np.float32),
        np.empty(LANES * max(plan.length, count), np.float32), empty_blocks(1, plan.work_rows + count + 2 * len(hertz)),
    )  # fmt: skip
    fills = FilterBank((bands.triangles(hertz) * white / heard_white).T)
    return _repair.bound(plan, mapping, spreading(bands, framing).plan, fills.plan)


class Repairer:
    """The spectra of one utterance as they would have been without noise, echo or lost bands.

    The estimator listens with its own framing, and each frame takes the estimate whose centre is nearest.
    """

    def __init__(
        self, framing: FrameOptions, key: str, estimator: Estimator, strength: float, tap: Tap | None = None
    ) -> None:
        ear = analysis_for(framing.sample_frequency, framing.snip_edges)
        self.framer, self.ear, self.estimator, self.strength = Framer(framing, key), Framer(ear), estimator, strength
        self.tap = tap
        self.applied: list[Array] = []
        """Only if `keep_applied`: the estimates of the frames that the last call gave."""
        self.keep_applied = False
        self._values = np.empty((0, row_width(estimator.description)), np.float32)  # those that may still be needed
        self._first_value, self._ended = 0, False
        offset = 2 * (framing.frame_start(0) - ear.frame_start(0)) + framing.frame_samples - ear.frame_samples
        self._same_frames = (framing.frame_samples, framing.shift_samples) == (ear.frame_samples, ear.shift_samples)
        self._centres = offset + ear.shift_samples, 2 * framing.shift_samples, 2 * ear.shift_samples

    def _next_rows(self, most: int, base: int) -> tuple[Array, Sequence[int]]:
        """Some estimates, and the row of them, counted from `base`, for each of the next frames that are ready."""
        (offset, ours, theirs), values, framer = self._centres, self._values, self.framer
        newest, stop = len(values) - 1, min(framer.complete, framer.done + most)
        if self._same_frames and not self._ended:
            first, count = (
                framer.done - self._first_value,
                min(stop - framer.done, self._first_value + len(values) - framer.done),
            )
            rows: Sequence[int] = range(base + first, base + first + count)
        else:
            wanted = (
                max((offset + ours * frame) // theirs - self._first_value, 0) for frame in range(framer.done, stop)
            )
            rows = [base + min(row, newest) for row in wanted if row <= newest or self._ended]
        if rows:  # the last of them may be needed again
            self._values, self._first_value = values[rows[-1] - base :], self._first_value + rows[-1] - base
        return values, rows

    def spectra(self, samples: Signal, last: bool) -> Iterator[Spectra]:
        """The frames that these samples complete. A long signal is taken in pieces, which keeps memory flat."""
        most = LANES * (
            _RUN_VALUES // (LANES * max(self.framer.options.fft_size // 2, self.framer.options.shift_samples)) + 1
        )
        self.applied = []
        for piece, ends in pieces(samples, last):
            if self.strength:
                listen([self], [piece], ends)
            else:
                self.framer.add(piece, ends)
            if not self.strength or (ends and not len(self._values)):  # as in less than one of the estimator's frames
                yield from self.framer.spectra()
                continue
            while (run := repaired([self], most))[0].frames:
                self.applied += [run[2]] * self.keep_applied
                yield run[0]


def listen(repairers: Sequence[Repairer], chunks: Sequence[Array], last: bool) -> None:
    """Give each its chunk. They have the same weights and framing."""
    for each, chunk in zip(repairers, chunks, strict=True):
        each.framer.add(chunk, last)
        if each._same_frames:
            each.ear.follow(each.framer)
        else:
            each.ear.add(chunk, last)
    ears, estimators = [each.ear for each in repairers], [each.estimator for each in repairers]
    samples, starts = take_frames(ears, counts := [ear.complete - ear.done for ear in ears])
    powers = band_analysis(estimators[0].description.bands, ears[0].options.sample_frequency, False)(samples, starts)
    (values, made), at = estimate_rows(estimators, powers, counts, last), 0
    for each, chunk, count in zip(repairers, chunks, made, strict=True):
        each._values, each._ended = np.concatenate((each._values, values[at : at + count])), last
        if each.tap:
            each.tap(chunk, values[at : at + count], last)
        at += count


def repaired(repairers: Sequence[Repairer], most: int) -> tuple[Spectra, list[int], Array]:
    """The spectra of up to that many ready frames of each, end to end; their counts; and their estimates."""
    parts, rows, counts, numbers, offset, first = [], list[int](), [], list[int](), 0, repairers[0].framer.done
    for each in repairers:
        (values, own), done = each._next_rows(most, offset), each.framer.done
        parts.append(values)
        counts.append(count := len(own))
        rows += own
        numbers += range(done, done + count)
        offset += len(values)
    seeds = [each.framer.seed for each, count in zip(repairers, counts, strict=True) for _ in range(count)]
    strengths = [each.strength for each, count in zip(repairers, counts, strict=True) for _ in range(count)]
    samples, starts = take_frames([each.framer for each in repairers], counts)
    framing, blocks, values = repairers[0].framer.options, count_blocks(len(rows)), np.concatenate(parts)
    bins, energies = empty_blocks(blocks, framing.fft_size // 2 + 1), np.empty((blocks, 2, LANES), np.float32)
    if rows:
        spare, estimator = [0] * (-len(rows) % LANES), repairers[0].estimator
        _engine(estimator.weights, framing)(
            samples, check_starts(starts, framing.frame_samples, samples), len(rows),
            values, check_rows(rows, values, row_width(estimator.description)),
            np.array([*seeds, *spare, *numbers, *spare], np.int64), np.array([*strengths, *spare], np.float32),
            bins, energies,
        )  # fmt: skip
    return Spectra(first, len(rows), bins, energies), counts, values[rows]
