"""The estimator's frames, and their powers in bands. The bands are fixed in Hz, so the sample rate does not matter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import empty_blocks, scatter_block
from kaldi_robust.dsp.filterbank import BankPlan, FilterBank, sum_bands
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.overlap_add import PREEMPHASIS
from kaldi_robust.dsp.spectrum import FramePlan, check_starts, gather_frames, store_bins, transform_rows
from kaldi_robust.errors import InputError
from kaldi_robust.native.kernel import kernel, per_thread
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints

USUAL_CENTRES = tuple(np.concatenate([np.arange(64) * 31.25, np.geomspace(2000, 8000, 64)]).tolist())
"""A band for each bin below 2 kHz, where harmonics tell a voice from noise, and wider ones above."""

RATE = 16000
"""The rate of the audio that the estimator is trained on."""

_LEAST_RATE, _MOST_RATE = 1000, 768000


def analysis_for(rate: float, snip_edges: bool = True) -> FrameOptions:
    """The estimator's own framing, which is Kaldi's default without dither."""
    if not (isinstance(rate, (int, float, np.number)) and _LEAST_RATE <= rate <= _MOST_RATE):
        raise InputError(f"the estimator needs a sample rate from {_LEAST_RATE} to {_MOST_RATE} Hz, not {rate!r}")
    return FrameOptions(sample_frequency=rate, dither=0, snip_edges=snip_edges)


def bin_frequencies(framing: FrameOptions) -> Array:
    return np.linspace(0, framing.sample_frequency / 2, framing.fft_size // 2 + 1)


def emphasis(hertz: Array, rate: float, coefficient: float = FrameOptions.preemphasis_coefficient) -> Array:
    """The power gain of pre-emphasis. The floor stands for what a window leaks into the lowest bins."""
    response = 1 - coefficient * np.exp(-2j * np.pi * hertz / rate)
    return np.asarray(np.abs(response) ** 2 + 1e-4 * (RATE / rate) ** 2)


@dataclass(frozen=True)
class Bands:
    """Triangular bands, each of which reaches to the centres of its neighbours."""

    centres: tuple[float, ...]
    """In Hz."""

    def __hash__(self) -> int:
        return len(self.centres)  # caches look a `Bands` up for each chunk, and few differ

    def triangles(self, hertz: Array) -> Array:
        """(bands, bins) weights that interpolate between the centres. Above the last they are 0."""
        return np.array([np.interp(hertz, self.centres, band, right=0) for band in np.eye(len(self.centres))])

    @cached_property
    def widths(self) -> Array:
        """What each band's power adds to that of the audio, without the pre-emphasis."""
        hertz = bin_frequencies(analysis_for(RATE))
        return self.triangles(hertz) @ (1 / emphasis(hertz, RATE))

    def pooling(self, framing: FrameOptions) -> Array:
        """(bands, bins) weights from a power spectrum to the bands' mean powers, pre-emphasised as at 16 kHz."""
        hertz = bin_frequencies(framing)
        weights = self.triangles(hertz)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
        return np.asarray(weights * emphasis(hertz, RATE) / emphasis(hertz, framing.sample_frequency))

    def powers_of(self, samples: Array, rate: float) -> Array:
        """The (frames, bands) powers of a whole signal."""
        framing = analysis_for(rate)
        starts = list(range(0, len(samples) - framing.frame_samples + 1, framing.shift_samples))
        return band_analysis(self, rate, False)(np.ascontiguousarray(samples, np.float32), starts)


def reversible_analysis(rate: float) -> FrameOptions:
    """The estimator's framing, for audio that is pre-emphasised across frames, so that it can be undone."""
    return replace(analysis_for(rate), preemphasis_coefficient=0, remove_dc_offset=False)


@kernel
def _band_powers(
    samples: Floats,
    starts: Ints,
    frames: int,
    powers: Floats,
    plan: FramePlan,
    emphasis: float,
    pool: BankPlan,
    staged: Floats,
    work: FloatRows,
) -> None:
    energies = work[plan.work_rows :]
    bins = energies[2:]
    sums = bins[plan.size // 2 + 1 :]
    for first in range(0, frames, LANES):
        gather_frames(samples, starts[first:], frames - first, plan.length, emphasis, staged, work)
        transform_rows(plan, work, energies)
        store_bins(work, plan.size, plan.positions, plan.turns, False, bins)
        sum_bands(pool.weights, pool.limits, pool.bands, bins, sums)
        scatter_block(powers[first * pool.bands :], sums, pool.bands, frames - first)


BandPowers = Callable[[Array, list[int]], Array]
"""From float32 samples and the starts of frames in them to (frames, bands) powers."""


@per_thread
def band_analysis(bands: Bands, rate: float, reversible: bool) -> BandPowers:
    """The function that measures those bands at that rate. A `reversible` frame needs the sample before it too."""
    framing = reversible_analysis(rate) if reversible else analysis_for(rate)
    plan = FramePlan.of(framing)
    pooling = bands.pooling(framing)
    count, bins = pooling.shape
    staged = np.empty(LANES * plan.length, np.float32)
    work = empty_blocks(1, plan.work_rows + 2 + bins + count)
    call = _band_powers.bound(plan, PREEMPHASIS if reversible else 0.0, FilterBank(pooling).plan, staged, work)
    samples_before = 1 if reversible else 0

    def band_powers(samples: Array, starts: list[int]) -> Array:
        powers = np.empty((len(starts), count), np.float32)
        if starts:
            call(samples, check_starts(starts, plan.length, samples, samples_before), len(starts), powers)
        return powers

    return band_powers
