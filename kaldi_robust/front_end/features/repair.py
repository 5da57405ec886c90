"""Applying the estimate to the spectra of any extractor, whatever its framing, for one utterance or many at once."""

from __future__ import annotations

import sys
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
from kaldi_robust.estimator.applying import check_rows, gather_estimates, in_whole_blocks, power_gains, spreading
from kaldi_robust.estimator.bands import RATE, analysis_for, bin_frequencies, emphasis
from kaldi_robust.estimator.driver import Driver, advance
from kaldi_robust.estimator.estimates import EstimateQueue, column_of, row_width
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.native.kernel import kernel, per_thread
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, convert, load, splat

_RUN_VALUES = 1 << 17  # of spectra at a time, which then fit the second-level cache

OnEstimates = Callable[[Array, Array, bool], None]
"""Is given each piece of the audio, the rows of estimates that it completed, and whether it was the last."""


class _Mapping(NamedTuple):
    """What the kernel needs to take rows of estimates to the bins of one framing, with its scratch memory."""

    bands: int
    row_width: int
    fill_column: int
    dither: Floats
    """The dither's power in each bin. It is put back, since no plain feature lies under it."""
    flattening: Floats
    """The weights that undo pre-emphasis."""
    staged: Floats
    work: FloatRows


def _repair_block(
    bins: FloatRows, gains: FloatRows, fills: FloatRows, count: int, to: _Mapping, energies: FloatRows
) -> None:
    """Apply the gain and the fill of each bin, and scale the two energies as the sums of the bins change."""
    before = after = raw_before = raw_after = splat(1e-20, np.float32)
    for k in range(count):
        old = bins[k]
        new = gains[k] * old + (1 - gains[k]) * to.dither[k] + fills[k]
        bins[k] = new
        before = before + old
        after = after + new
        raw_before = raw_before + to.flattening[k] * old
        raw_after = raw_after + to.flattening[k] * new
    energies[0] = energies[0] * (raw_after / raw_before)
    energies[1] = energies[1] * (after / before)


@kernel
def _repair(
    samples: Floats,
    starts: Ints,
    frames: int,
    estimates: Floats,
    rows: Ints,
    dither_keys: Ints,
    strengths: Floats,
    bins: FloatRows,
    energies: FloatRows,
    plan: FramePlan,
    to: _Mapping,
    gain_bank: BankPlan,
    fill_bank: BankPlan,
) -> None:
    """`dither_keys` has the frames' seeds, and then their numbers. Both, and the `strengths`, fill whole blocks."""
    count = plan.size // 2 + 1
    numbers = dither_keys[(frames + LANES - 1) // LANES * LANES :]
    work = to.work
    bands = work[plan.work_rows :]
    gains = bands[to.bands :]
    fills = gains[count:]
    for first in range(0, frames, LANES):
        block = first // LANES
        left = frames - first
        strength = load(strengths, first)
        gather_frames(samples, starts[first:], left, plan.length, 0.0, to.staged, work)
        if plan.dither != 0:
            block_numbers = convert(load(numbers, first), np.uint32)
            dither_frames(work, plan.length, plan.dither, load(dither_keys, first), block_numbers, work[plan.size :])
        transform_rows(plan, work, energies[2 * block :])
        store_bins(work, plan.size, plan.positions, plan.turns, False, bins[block * count :])

        gather_estimates(estimates, to.row_width, rows[first:], left, to.bands, to.staged, bands)
        for band in range(to.bands):
            bands[band] = power_gains(bands[band], strength)
        sum_bands(gain_bank.weights, gain_bank.limits, count, bands, gains)

        gather_estimates(estimates[to.fill_column :], to.row_width, rows[first:], left, to.bands, to.staged, bands)
        for band in range(to.bands):
            bands[band] = bands[band] * (strength * strength)
        sum_bands(fill_bank.weights, fill_bank.limits, count, bands, fills)

        _repair_block(bins[block * count :], gains, fills, count, to, energies[2 * block :])


@per_thread
def _engine(weights: Weights, framing: FrameOptions) -> tuple[_Mapping, Callable[..., None]]:
    description = weights.description
    bands = len(description.centres)
    plan = FramePlan.of(framing)
    hertz = bin_frequencies(framing)
    slope = emphasis(hertz, framing.sample_frequency, framing.preemphasis_coefficient)
    # The power that white noise has in each bin of these frames, and in the estimator's bands.
    white = slope * np.square(framing.window).sum()
    estimators_white = emphasis(hertz, RATE) * np.square(analysis_for(framing.sample_frequency).window).sum()
    mapping = _Mapping(
        bands=bands,
        row_width=row_width(description),
        fill_column=column_of("fill", description),
        dither=(framing.dither**2 * white).astype(np.float32),
        flattening=(slope.min() / slope).astype(np.float32),
        staged=np.empty(LANES * max(plan.length, bands), np.float32),
        work=empty_blocks(1, plan.work_rows + bands + 2 * len(hertz)),
    )
    fill_bank = FilterBank((description.bands.triangles(hertz) * white / estimators_white).T)
    return mapping, _repair.bound(plan, mapping, spreading(description.bands, framing).plan, fill_bank.plan)


class Repaired(NamedTuple):
    """A run of frames, of one utterance or of several end to end."""

    spectra: Spectra
    counts: list[int]
    """How many of the frames each utterance has."""
    estimates: Array
    rows: list[int]
    """The row of those estimates that each frame got."""


class Repairer:
    """The spectra of one utterance as they would have been without noise, echo or lost bands.

    The estimator has its own framing, and each frame takes the estimate whose centre is nearest.
    """

    def __init__(
        self,
        framing: FrameOptions,
        key: str,
        estimator: Estimator,
        strength: float,
        on_estimates: OnEstimates | None = None,
    ) -> None:
        self.framer = Framer(framing, key)
        self.strength = strength
        self._on_estimates = on_estimates
        self._estimates = EstimateQueue(estimator.description)
        self._analysis = analysis = analysis_for(framing.sample_frequency, framing.snip_edges)
        self._same_frames = (
            framing.frame_samples == analysis.frame_samples and framing.shift_samples == analysis.shift_samples
        )
        estimators_framer = self.framer if self._same_frames else Framer(analysis)
        self.driver = Driver(estimator, estimators_framer, shares_frames=self._same_frames)

    def add(self, samples: Array, rows: Array, last: bool) -> None:
        """Take the samples that the driver has just been given, and the rows of estimates that it gave."""
        if not self._same_frames:
            self.framer.add(samples, last)
        self._estimates.add(rows, last)
        if self._on_estimates:
            self._on_estimates(samples, rows, last)

    def _nearest(self, frames: range) -> list[int]:
        """For each of these frames, the estimator's frame whose centre is nearest."""
        ours, theirs = self.framer.options, self._analysis
        # All are in half samples, since a centre may lie between two samples.
        offset = 2 * (ours.frame_start(0) - theirs.frame_start(0)) + ours.frame_samples - theirs.frame_samples
        our_shift, their_shift = 2 * ours.shift_samples, 2 * theirs.shift_samples
        return [(offset + our_shift * frame + their_shift // 2) // their_shift for frame in frames]

    def take_estimates(self, most: int) -> tuple[Array, Sequence[int]]:
        """Some rows of estimates, and the index in them for each of up to that many next frames that are ready."""
        framer = self.framer
        frames = range(framer.done, min(framer.complete, framer.done + most))
        return self._estimates.take(frames if self._same_frames else self._nearest(frames))

    def runs(self, samples: Signal, last: bool) -> Iterator[Repaired]:
        """The frames that these samples complete. A long signal is taken in pieces, which keeps memory flat."""
        framing = self.framer.options
        frame_values = max(framing.fft_size // 2, framing.shift_samples)
        most = LANES * (_RUN_VALUES // (LANES * frame_values) + 1)
        for piece, ends in pieces(samples, last):
            if self.strength:
                self.add(piece, self.driver(piece, ends), ends)
            else:
                self.framer.add(piece, ends)
            too_short = ends and not len(self._estimates.rows)  # for one of the estimator's frames
            if too_short or not self.strength:
                for spectra in self.framer.spectra():
                    yield Repaired(spectra, [spectra.frames], self._estimates.rows, [])
                continue
            while (run := _repair_ready([self], most)).rows:
                yield run

    def spectra(self, signal: Signal) -> Iterator[Spectra]:
        """The spectra of a whole utterance."""
        return (run.spectra for run in self.runs(signal, last=True))


def _repair_ready(repairers: Sequence[Repairer], most: int) -> Repaired:
    """Up to that many frames of each, of those whose estimates have come."""
    parts = []
    counts = []
    rows: list[int] = []
    seeds: list[int] = []
    numbers: list[int] = []
    strengths: list[float] = []
    first_row = 0
    for each in repairers:
        part, own_rows = each.take_estimates(most)
        count = len(own_rows)
        parts.append(part)
        counts.append(count)
        rows += [first_row + row for row in own_rows] if first_row else own_rows
        first_row += len(part)
        seeds += [each.framer.seed] * count
        numbers += range(each.framer.done, each.framer.done + count)
        strengths += [each.strength] * count

    framing, first_frame = repairers[0].framer.options, repairers[0].framer.done
    samples, starts = take_frames([each.framer for each in repairers], counts)
    estimates = np.concatenate(parts) if len(parts) > 1 else parts[0]
    bins = empty_blocks(count_blocks(len(rows)), framing.fft_size // 2 + 1)
    energies = np.empty((len(bins), 2, LANES), np.float32)
    if rows:
        mapping, repair = _engine(repairers[0].driver.estimator.weights, framing)
        repair(
            samples,
            check_starts(starts, framing.frame_samples, samples),
            len(rows),
            estimates,
            check_rows(rows, estimates, mapping.row_width),
            np.array(in_whole_blocks(seeds) + in_whole_blocks(numbers), np.int64),
            np.array(in_whole_blocks(strengths), np.float32),
            bins,
            energies,
        )
    return Repaired(Spectra(first_frame, len(rows), bins, energies), counts, estimates, rows)


def repair_together(repairers: Sequence[Repairer], chunks: Sequence[Array]) -> Repaired:
    """All the frames that a short chunk for each completes. They have the same weights and framing."""
    rows, counts = advance([each.driver for each in repairers], chunks, last=False)
    start = 0
    for each, chunk, count in zip(repairers, chunks, counts, strict=True):
        each.add(chunk, rows[start : start + count], False)
        start += count
    return _repair_ready(repairers, sys.maxsize // 2)
