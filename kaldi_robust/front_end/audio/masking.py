"""The estimator's gains, applied to channels of audio, one or many at once. Audio gets no fill, which has no phase.

Frames go on past both ends of an utterance, over zeros, so that every sample lies under a full set of windows. A frame
is transformed once for the estimator and again for its gains, which costs less than keeping its spectrum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks, scatter_block
from kaldi_robust.dsp.fft import complex_fft, real_samples
from kaldi_robust.dsp.filterbank import BankPlan, sum_bands
from kaldi_robust.dsp.resynthesis import PREEMPHASIS, deemphasize, leading_frames, place_scaled, synthesis_window
from kaldi_robust.dsp.spectrum import FramePlan, check_starts, gather_frames, store_bins, transform_rows
from kaldi_robust.estimator.applying import check_rows, gather_estimates, power_gains, softened, spreading
from kaldi_robust.estimator.bands import band_analysis, reversible_analysis
from kaldi_robust.estimator.running import Estimator, column_of, estimate_rows, row_width
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.front_end.audio.restraint import Restraint
from kaldi_robust.models.causal import copy_floats
from kaldi_robust.native.kernel import address_of, kernel, per_thread
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, at_address, load, sqrt, store


class _Synthesis(NamedTuple):
    bands: int
    width: int
    column: int
    """Of the gains in a row of estimates."""
    window: Floats
    padded: int
    """The length of that window, with zeros up to a multiple of LANES."""
    staged: Floats
    work: FloatRows


def _add_frame(frame: Floats, address: int, padded: int, shift: int, out: Floats) -> None:
    """A channel's memory has the last output as a double, and from LANES on the sums that are still open."""
    sums = at_address(address, np.float32)[LANES:]
    for n in range(0, padded, LANES):
        store(sums, n, load(sums, n) + load(frame, n))
    copy_floats(out, sums, shift)
    copy_floats(sums, sums[shift:], padded)
    deemphasize(out, shift, at_address(address, np.float64))


@kernel
def _resynthesize(
    samples: Floats,
    starts: Ints,
    frames: int,
    values: Floats,
    rows: Ints,
    owners: Ints,
    strengths: Floats,
    soft: int,
    out: Floats,
    plan: FramePlan,
    to: _Synthesis,
    bank: BankPlan,
) -> None:
    """Each frame gives `shift` samples. The `strengths` fill whole blocks."""
    work, energies, packed = to.work, to.work[plan.work_rows :], to.work[plan.work_rows + 2 :]
    bands, gains = packed[plan.size :], packed[plan.size + to.bands :]
    for first in range(0, frames, LANES):
        left = frames - first
        gather_frames(samples, starts[first:], left, plan.length, PREEMPHASIS, to.staged, work)
        transform_rows(plan, work, energies)
        store_bins(work, plan.size, plan.positions, plan.turns, True, packed)
        gather_estimates(values[to.column :], to.width, rows[first:], left, to.bands, to.staged, bands)
        strength = load(strengths, first)
        for band in range(to.bands):
            gain = softened(bands[band], sqrt(bands[band]), strength) if soft else bands[band]
            bands[band] = power_gains(gain, strength)
        sum_bands(bank.weights, bank.limits, bank.bands, bands, gains)
        place_scaled(packed, gains, plan.size, plan.turns, work)
        complex_fft(work, plan.size, plan.radices, plan.twiddles)
        for n in range(0, to.padded, 2):
            even, odd = real_samples(work, n, plan.positions)
            packed[n], packed[n + 1] = even * to.window[n], odd * to.window[n + 1]
        scatter_block(to.staged, packed, to.padded, left if left < LANES // 4 else LANES)
        for lane in range(min(left, LANES)):
            _add_frame(
                to.staged[lane * to.padded :],
                owners[first + lane],
                to.padded,
                plan.shift,
                out[(first + lane) * plan.shift :],
            )


@per_thread
def _engine(weights: Weights, rate: float) -> Callable[..., None]:
    description, framing = weights.description, reversible_analysis(rate)
    plan, count, padded = FramePlan.of(framing), len(description.centres), LANES * count_blocks(framing.frame_samples)
    window = np.pad(synthesis_window(framing, tapered=True) / plan.size, (0, padded - plan.length)).astype(np.float32)
    synthesis = _Synthesis(
        count, row_width(description), column_of("audio_gain", description), window, padded,
        np.empty(LANES * max(padded, count), np.float32), empty_blocks(1, plan.work_rows + 2 * plan.size + count + 3),
    )  # fmt: skip
    return _resynthesize.bound(plan, synthesis, spreading(description.bands, framing).plan)


class Channel:
    """One channel of a source. What its estimator has learnt carries over its utterances."""

    def __init__(self, rate: float, weights: Weights, online: bool, strength: float, soft: bool = True) -> None:
        framing, self.soft = reversible_analysis(rate), soft and weights.description.has_audio_gain
        self.rate, self.strength, self.estimator = rate, strength, Estimator(weights, online)
        self._restraint = Restraint(weights, online, strength) if weights.description.restraint else None
        self._length, self._shift, self.leading = framing.frame_samples, framing.shift_samples, leading_frames(framing)
        self.restart()

    def restart(self) -> None:
        self._held = np.zeros(1 + self.leading * self._shift, np.float32)  # from just before the next frame to make
        self._memory = np.zeros(LANES + LANES * count_blocks(self._length) + self._shift, np.float32)
        self._heard = self._owed = 0  # frames that await their gains, and samples that await their output
        self._early = self.leading * self._shift

    def take(self, samples: Array, last: bool) -> int:
        """Hold more samples, and return how many more frames are complete."""
        self._held, self._owed = np.concatenate((self._held, samples), dtype=np.float32), self._owed + len(samples)
        if last:  # what pre-emphasis turns into zeros
            ending = self._held[-1] * PREEMPHASIS ** np.arange(1, self._length)
            self._held = np.concatenate((self._held, ending * (np.abs(ending) > 1e-20)), dtype=np.float32)
        count = max((len(self._held) - 1 - self._length) // self._shift + 1 - self._heard, 0)
        self._heard += count
        return count


def synthesize(
    channels: Sequence[Channel], values: Array, rows: list[int], counts: Sequence[int], strengths: list[float]
) -> list[Array]:
    """Give the next `counts` frames of each channel those rows of the estimates, and return each one's samples."""
    first, starts, owners, offset = channels[0], list[int](), list[int](), 1
    shift, samples = first._shift, np.concatenate([channel._held for channel in channels])
    for channel, count in zip(channels, counts, strict=True):
        starts += range(offset, offset + count * shift, shift)
        owners += [address_of(channel._memory)] * count
        offset += len(channel._held)
    out, weights, results, at = np.empty(len(starts) * shift, np.float32), first.estimator.weights, [], 0
    if not len(starts) == len(rows) == len(strengths):
        raise ValueError(f"{len(starts)} frames have {len(rows)} estimates and {len(strengths)} strengths")
    if starts:
        _engine(weights, first.rate)(
            samples, check_starts(starts, first._length, samples, 1), len(starts),
            values, check_rows(rows, values, row_width(weights.description)),
            np.array(owners, np.int64), np.array(strengths + [0] * (-len(starts) % LANES), np.float32),
            int(first.soft), out,
        )  # fmt: skip
    for channel, count in zip(channels, counts, strict=True):
        size, early = count * shift, channel._early
        results.append(result := out[at + early : min(at + size, at + early + channel._owed)])
        channel._held, channel._heard, channel._early = (
            channel._held[size:],
            channel._heard - count,
            max(early - size, 0),
        )
        channel._owed, at = channel._owed - len(result), at + size
    return results


def mask(channels: Sequence[Channel], chunks: Sequence[Array], last: bool) -> tuple[list[Array], list[Array]]:
    """Give each its chunk. They have the same weights and rate, and `last` ends their utterances.

    It returns the samples that are ready, and the estimates for each shift of a frame in them.
    """
    starts, counts, offset, description = list[int](), [], 1, channels[0].estimator.description
    for channel, chunk in zip(channels, chunks, strict=True):
        first, shift = offset + channel._heard * channel._shift, channel._shift
        counts.append(count := channel.take(chunk, last))
        starts += range(first, first + count * shift, shift)
        offset += len(channel._held)
    powers = band_analysis(description.bands, channels[0].rate, True)(
        np.concatenate([each._held for each in channels]), starts
    )
    values, made = estimate_rows([channel.estimator for channel in channels], powers, counts, last)
    strengths, estimates, taken, at = list[float](), [], 0, 0
    for channel, heard, count in zip(channels, counts, made, strict=True):
        if channel._restraint:
            strengths += channel._restraint(powers[taken : taken + heard], values[at : at + count]).tolist()
        else:
            strengths += [channel.strength] * count
        estimates.append(values[at + channel._early // channel._shift : at + count])
        taken, at = taken + heard, at + count
    results = synthesize(channels, values, list(range(at)), made, strengths)
    for channel in channels if last else ():
        channel.restart()
    return results, estimates


class Follower:
    """Cleaner audio of one utterance, from the estimates that were made for Kaldi's frames of it."""

    def __init__(self, rate: float, weights: Weights, strength: float, snip_edges: bool) -> None:
        self._channel = Channel(rate, weights, True, strength, soft=False)  # a pitch tracker does not mind artefacts
        self._next = -self._channel.leading + (not snip_edges)  # the estimate nearest to the next frame
        self._values = np.empty((0, row_width(weights.description)), np.float32)

    def __call__(self, samples: Array, values: Array, last: bool) -> Array:
        channel, values = self._channel, np.concatenate([self._values, values])
        channel.take(samples, last)
        if not len(values):
            return channel._held[1 + channel._early :][: channel._owed * last]
        count = channel._heard if last else min(channel._heard, len(values) - self._next)
        rows = np.arange(self._next, self._next + count).clip(0, len(values) - 1).tolist()
        spent = min(max(self._next + count, 0), len(values) - 1)
        self._values, self._next = values[spent:], self._next + count - spent
        return synthesize([channel], values, rows, [count], [channel.strength] * count)[0]
