"""What the estimator hears: powers in bands, and each of those against its recent past.

The bands are fixed in Hz and the inputs are all ratios, so neither the sample rate nor the level matters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import empty_blocks, scatter_block
from kaldi_robust.dsp.elementary import log
from kaldi_robust.dsp.filterbank import BankPlan, FilterBank, sum_bands
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.resynthesis import PREEMPHASIS
from kaldi_robust.dsp.spectrum import FramePlan, check_starts, gather_frames, store_bins, transform_rows
from kaldi_robust.errors import InputError
from kaldi_robust.native.kernel import address_of, kernel, per_thread
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, at_address, load, splat, store, total

USUAL_CENTRES = tuple(np.concatenate([np.arange(64) * 31.25, np.geomspace(2000, 8000, 64)]).tolist())
"""A band for each bin below 2 kHz, where harmonics tell a voice from noise, and wider ones above."""

# All stored weights depend on these.
RATE, CHANNELS = 16000, 3
INPUT_SCALE = 0.3
FLOOR = 1e-7  # of the level
SLOW_FRAMES, FAST_FRAMES = 300, 15

SILENCE = 1e-10  # a power that only digital silence stays under
SILENCE_DEPTH = 2.0  # it is heard as an ordinary pause, with logarithms this far under their means
_AMPLITUDE, _SLOW_COUNT, _FAST_COUNT = 0, 1, 2
_RATES = 1000, 768000


def analysis_for(rate: float, snip_edges: bool = True) -> FrameOptions:
    """The estimator's own framing, which is Kaldi's default without dither."""
    if not (isinstance(rate, (int, float, np.number)) and _RATES[0] <= rate <= _RATES[1]):
        raise InputError(f"the estimator needs a sample rate from {_RATES[0]} to {_RATES[1]} Hz, not {rate!r}")
    return FrameOptions(sample_frequency=rate, dither=0, snip_edges=snip_edges)


def bin_frequencies(framing: FrameOptions) -> Array:
    return np.linspace(0, framing.sample_frequency / 2, framing.fft_size // 2 + 1)


def emphasis(hertz: Array, rate: float, coefficient: float = FrameOptions.preemphasis_coefficient) -> Array:
    """The power gain of pre-emphasis. The floor stands for what a window leaks into the lowest bins."""
    return np.asarray(np.abs(1 - coefficient * np.exp(-2j * np.pi * hertz / rate)) ** 2 + 1e-4 * (RATE / rate) ** 2)


@dataclass(frozen=True)
class Bands:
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
        weights = self.triangles(hertz := bin_frequencies(framing))
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
        return np.asarray(weights * emphasis(hertz, RATE) / emphasis(hertz, framing.sample_frequency))

    def powers_of(self, samples: Array, rate: float) -> Array:
        """The (frames, bands) powers of a whole signal."""
        framing = analysis_for(rate)
        starts = list(range(0, len(samples) - framing.frame_samples + 1, framing.shift_samples))
        return ear_for(self, rate, False)(np.ascontiguousarray(samples, np.float32), starts)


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
    energies, bins = work[plan.work_rows :], work[plan.work_rows + 2 :]
    sums = bins[plan.size // 2 + 1 :]
    for first in range(0, frames, LANES):
        gather_frames(samples, starts[first:], frames - first, plan.length, emphasis, staged, work)
        transform_rows(plan, work, energies)
        store_bins(work, plan.size, plan.positions, plan.turns, False, bins)
        sum_bands(pool.weights, pool.limits, pool.bands, bins, sums)
        scatter_block(powers[first * pool.bands :], sums, pool.bands, frames - first)


Ear = Callable[[Array, list[int]], Array]
"""From float32 samples and the starts of frames in them to (frames, bands) powers."""


@per_thread
def ear_for(bands: Bands, rate: float, reversible: bool) -> Ear:
    """If it is `reversible`, each frame needs the sample before it too."""
    framing = reversible_analysis(rate) if reversible else analysis_for(rate)
    plan, pool, count = FramePlan.of(framing), bands.pooling(framing), len(bands.centres)
    scratch = np.empty(LANES * plan.length, np.float32), empty_blocks(1, plan.work_rows + 2 + pool.shape[1] + count)
    call = _band_powers.bound(plan, PREEMPHASIS * reversible, FilterBank(pool).plan, *scratch)

    def ear(samples: Array, starts: list[int]) -> Array:
        powers = np.empty((len(starts), count), np.float32)
        if starts:
            call(samples, check_starts(starts, plan.length, samples, reversible), len(starts), powers)
        return powers

    return ear


def hearing_size(bands: int) -> int:
    """The floats that `hear_frame` keeps: three counters as doubles, the slow and the fast means, and scratch."""
    return LANES + 2 * bands + CHANNELS * LANES


def hear_frame(bands: Floats, count: int, address: int, inputs: Floats) -> float:
    """In a kernel, on the memory at that address: from a frame's powers to its inputs. It returns the level."""
    counters, slow = at_address(address, np.float64), at_address(address, np.float32)[LANES:]
    fast, scratch, sums = slow[count:], slow[2 * count :], splat(0, np.float32)
    for n in range(0, count, LANES):
        sums = sums + load(bands, n)
    power = total(sums) / count
    sounding = power > SILENCE
    if sounding:
        counters[_SLOW_COUNT] = min(counters[_SLOW_COUNT] + 1, SLOW_FRAMES)
        counters[_FAST_COUNT] = min(counters[_FAST_COUNT] + 1, FAST_FRAMES)
        counters[_AMPLITUDE] += (power**0.5 - counters[_AMPLITUDE]) / counters[_SLOW_COUNT]
    level = counters[_AMPLITUDE] ** 2 if counters[_SLOW_COUNT] else 1.0
    for n in range(0, count, LANES):
        mean, recent = load(slow, n), load(fast, n)
        logs = mean - SILENCE_DEPTH
        if sounding:
            logs = log(load(bands, n) + FLOOR * level)
            mean = mean + (logs - mean) * (1 / counters[_SLOW_COUNT])
            recent = recent + (load(bands, n) - recent) * (1 / counters[_FAST_COUNT])
            store(slow, n, mean)
            store(fast, n, recent)
        store(scratch, 0, logs - log(splat(level, np.float32)))
        store(scratch, LANES, logs - mean)
        store(scratch, 2 * LANES, logs - (log(recent + FLOOR * level) if counters[_FAST_COUNT] else mean))
        for lane in range(LANES):
            for channel in range(CHANNELS):
                inputs[(n + lane) * CHANNELS + channel] = scratch[channel * LANES + lane] * np.float32(INPUT_SCALE)
    return level if sounding else 0.0


@kernel
def _hear(powers: Floats, frames: int, count: int, address: int, inputs: Floats, levels: Floats) -> None:
    for t in range(frames):
        levels[t] = hear_frame(powers[t * count :], count, address, inputs[t * count * CHANNELS :])


class Hearing:
    """The running averages of one source of audio. Digital silence leaves them as they are."""

    def __init__(self, bands: int) -> None:
        if bands % LANES:
            raise ValueError(f"{bands} bands are not a multiple of {LANES}")
        self.bands, self.memory = bands, np.zeros(hearing_size(bands), np.float32)

    def prime(self, powers: Array) -> None:
        """Start from the averages of frames that are still to be heard."""
        means = powers.mean(axis=1)
        if (sounding := means > SILENCE).any():
            amplitude = float(np.sqrt(means[sounding]).mean())
            self.memory[:LANES].view(np.float64)[:3] = amplitude, min(sounding.sum(), SLOW_FRAMES), 0
            self.memory[LANES:][: self.bands] = np.log(powers[sounding] + np.float32(FLOOR * amplitude**2)).mean(axis=0)

    def __call__(self, powers: Array) -> tuple[Array, Array]:
        """For the next (frames, bands) powers, the network's inputs and the running level, which is 0 in silence.

        The inputs are log powers less the level, less their band's mean over 3 s, and less its power over 0.15 s.
        """
        frames = len(powers)
        if powers.shape != (frames, self.bands):
            raise ValueError(f"powers of shape {powers.shape} do not have {self.bands} bands")
        inputs, levels = np.empty((frames, self.bands, CHANNELS), np.float32), np.empty(frames, np.float32)
        _hear(powers, frames, self.bands, address_of(self.memory), inputs, levels)
        return inputs, levels
