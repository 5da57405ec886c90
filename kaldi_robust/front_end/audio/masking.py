"""The estimator's gains, applied to channels of audio, one or many at once. Audio gets no fill, which has no phase.

Frames go on past both ends of an utterance, over zeros, so that every sample lies under a full set of windows. A frame
is transformed once for the estimator and again for its gains, which costs less than keeping its spectrum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import empty_blocks
from kaldi_robust.dsp.filterbank import BankPlan, sum_bands
from kaldi_robust.dsp.overlap_add import (
    PREEMPHASIS,
    OpenSums,
    SynthesisPlan,
    add_block,
    close_sums,
    leading_frames,
    open_sums,
    synthesize,
)
from kaldi_robust.dsp.resynthesis import PaddedFramer
from kaldi_robust.dsp.spectrum import FramePlan, check_starts, gather_frames, store_bins, take_frames, transform_rows
from kaldi_robust.estimator.applying import (
    check_rows,
    gather_estimates,
    in_whole_blocks,
    power_gains,
    softened,
    spreading,
)
from kaldi_robust.estimator.bands import reversible_analysis
from kaldi_robust.estimator.driver import Driver, advance
from kaldi_robust.estimator.estimates import EstimateQueue, column_of, row_width
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.front_end.audio.restraint import Restraint
from kaldi_robust.native.kernel import kernel, per_thread
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, load, sqrt


class _GainPlan(NamedTuple):
    """Where the gains lie in a row of estimates, whether they are `softened`, and the kernel's scratch memory."""

    bands: int
    row_width: int
    gain_column: int
    soft: bool
    staged: Floats
    work: FloatRows


@kernel
def _apply_gains(
    signals: Ints,
    count: int,
    places: Ints,
    sums: Floats,
    samples: Floats,
    starts: Ints,
    frames: int,
    estimates: Floats,
    rows: Ints,
    strengths: Floats,
    plan: FramePlan,
    synthesis: SynthesisPlan,
    to: _GainPlan,
    bank: BankPlan,
) -> None:
    """A kernel for `synthesize`. Each frame has a start in the samples, a row of the estimates, and a strength."""
    work = to.work
    energies = work[plan.work_rows :]
    packed = energies[2:]
    bands = packed[plan.size :]
    gains = bands[to.bands :]
    open_sums(signals, count, synthesis, sums)
    for first in range(0, frames, LANES):
        left = frames - first
        gather_frames(samples, starts[first:], left, plan.length, PREEMPHASIS, to.staged, work)
        transform_rows(plan, work, energies)
        store_bins(work, plan.size, plan.positions, plan.turns, True, packed)
        gather_estimates(estimates[to.gain_column :], to.row_width, rows[first:], left, to.bands, to.staged, bands)
        strength = load(strengths, first)
        for band in range(to.bands):
            gain = softened(bands[band], sqrt(bands[band]), strength) if to.soft else bands[band]
            bands[band] = power_gains(gain, strength)
        sum_bands(bank.weights, bank.limits, bank.bands, bands, gains)
        add_block(packed, gains, left, places[first:], plan, synthesis, work, sums)
    close_sums(signals, count, synthesis, sums)


@per_thread
def _engine(weights: Weights, rate: float, soft: bool) -> tuple[_GainPlan, Callable[..., None]]:
    description = weights.description
    framing = reversible_analysis(rate)
    plan = FramePlan.of(framing)
    bands = len(description.centres)
    to = _GainPlan(
        bands=bands,
        row_width=row_width(description),
        gain_column=column_of("audio_gain", description),
        soft=soft and description.has_audio_gain,
        staged=np.empty(LANES * max(plan.length, bands), np.float32),
        work=empty_blocks(1, plan.work_rows + 2 + plan.size + bands + plan.size // 2 + 1),
    )
    return to, _apply_gains.bound(plan, SynthesisPlan.of(framing), to, spreading(description.bands, framing).plan)


class _Utterance:
    """One channel of one utterance, between the samples that come in and those that go out."""

    def __init__(self, rate: float) -> None:
        framing = reversible_analysis(rate)
        self.framer = PaddedFramer(framing)
        self.sums = OpenSums(framing)
        self.owed = 0
        """How many samples have come in and not gone out."""


def _resynthesize(
    utterances: Sequence[_Utterance],
    counts: Sequence[int],
    estimates: Array,
    rows: Sequence[int],
    strengths: list[float],
    weights: Weights,
    soft: bool,
) -> list[Array]:
    """Give the next `counts` frames of each utterance those rows of the estimates, and return each one's samples."""
    framing = utterances[0].framer.options
    samples, starts = take_frames([each.framer for each in utterances], counts)
    if not len(starts) == len(rows) == len(strengths):
        raise ValueError(f"{len(starts)} frames have {len(rows)} estimates and {len(strengths)} strengths")
    if not starts:
        return [np.empty(0, np.float32) for _ in utterances]
    to, apply_gains = _engine(weights, framing.sample_frequency, soft)
    outputs = synthesize(
        [each.sums for each in utterances],
        counts,
        apply_gains,
        samples,
        check_starts(starts, framing.frame_samples, samples, PaddedFramer.SAMPLES_BEFORE),
        len(starts),
        estimates,
        check_rows(rows, estimates, to.row_width),
        np.array(in_whole_blocks(strengths), np.float32),
    )
    for index, utterance in enumerate(utterances):
        if len(outputs[index]) > utterance.owed:  # the last frames pass the end
            outputs[index] = outputs[index][: utterance.owed]
        utterance.owed -= len(outputs[index])
    return outputs


class Channel:
    """One channel of a source. What its estimator has learnt carries over its utterances."""

    def __init__(self, rate: float, weights: Weights, online: bool, strength: float) -> None:
        self._rate = rate
        self._strength = strength
        self._estimator = Estimator(weights, online)
        self._restraint = Restraint(weights, online, strength) if weights.description.restraint else None
        self.restart()

    def restart(self) -> None:
        self.utterance = _Utterance(self._rate)
        keeps_powers = self._restraint is not None
        self.driver = Driver(self._estimator, self.utterance.framer, shares_frames=True, keeps_powers=keeps_powers)

    def strengths(self, rows: Array) -> list[float]:
        """The strength for each of the latest rows of estimates."""
        if self._restraint is None:
            return [self._strength] * len(rows)
        return self._restraint(self.driver.powers, rows).tolist()


def mask(channels: Sequence[Channel], chunks: Sequence[Array], last: bool) -> tuple[list[Array], list[Array]]:
    """Give each channel its chunk. They have the same weights and rate, and `last` ends their utterances.

    For each, it returns the samples that are ready, and a row of estimates for each shift of a frame in them.
    """
    estimates, counts = advance([each.driver for each in channels], chunks, last)
    utterances = [each.utterance for each in channels]
    strengths: list[float] = []
    applied = []
    start = 0
    for channel, utterance, chunk, count in zip(channels, utterances, chunks, counts, strict=True):
        rows = estimates[start : start + count]
        start += count
        utterance.owed += len(chunk)
        strengths += channel.strengths(rows)
        sums = utterance.sums
        applied.append(rows[sums.early // sums.shift :] if sums.early else rows)
    weights = channels[0].driver.estimator.weights
    outputs = _resynthesize(utterances, counts, estimates, range(len(estimates)), strengths, weights, soft=True)
    if last:
        for channel in channels:
            channel.restart()
    return outputs, applied


class MaskerFromFeatures:
    """Cleaner audio of one utterance, from the estimates that were made for Kaldi's frames of it."""

    def __init__(self, rate: float, weights: Weights, strength: float, snip_edges: bool) -> None:
        self._weights = weights
        self._strength = strength
        self._utterance = _Utterance(rate)
        self._estimates = EstimateQueue(weights.description)
        # Frame n of the audio is nearest to frame n + _offset of the features.
        self._offset = (0 if snip_edges else 1) - leading_frames(self._utterance.framer.options)

    def __call__(self, samples: Array, rows: Array, last: bool) -> Array:
        """Take more samples and the rows of estimates that they completed, and return the samples that are ready."""
        utterance, framer = self._utterance, self._utterance.framer
        framer.add(samples, last)
        utterance.owed += len(samples)
        self._estimates.add(rows, last)
        if last and not len(self._estimates.rows):  # the audio is shorter than one frame, so it stays as it is
            start = framer.SAMPLES_BEFORE + utterance.sums.early
            return framer.span(0, framer.complete)[start : start + utterance.owed]
        estimates, nearest = self._estimates.take(range(framer.done + self._offset, framer.complete + self._offset))
        strengths = [self._strength] * len(nearest)
        # The gains are not softened, since a pitch tracker does not mind artefacts.
        return _resynthesize([utterance], [len(nearest)], estimates, nearest, strengths, self._weights, soft=False)[0]
