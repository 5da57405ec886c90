"""What the estimator hears: powers in bands, and each of those against its recent past.

The bands are fixed in Hz and the inputs are all ratios, so neither the sample rate nor the level matters.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import from_blocks
from kaldi_robust.dsp.elementary import log
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.spectrum import short_time_spectra
from kaldi_robust.errors import InputError
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Doubles, Floats, load, splat, store, total

USUAL_CENTRES = tuple(np.concatenate([np.arange(64) * 31.25, np.geomspace(2000, 8000, 64)]).tolist())
"""A band for each bin below 2 kHz, where harmonics tell a voice from noise, and wider ones above."""

# All stored weights depend on these.
RATE, CHANNELS = 16000, 3
_INPUT_SCALE = 0.3
_FLOOR = 1e-7  # of the level
_SLOW_FRAMES, _FAST_FRAMES = 300, 15

_SILENCE = 1e-10  # a power that only digital silence stays under
_SILENCE_DEPTH = 2.0  # it is heard as an ordinary pause, with logarithms this far under their means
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

    def powers(self, framing: FrameOptions, runs: Iterable[tuple[Array, int]]) -> Array:
        """From blocks of power spectra and their numbers of frames to (frames, bands), pre-emphasised as at 16 kHz."""
        pool, count = _pooling(self, framing), len(self.centres)
        parts = [from_blocks(pool(bins), np.empty((frames, count), np.float32)) for bins, frames in runs]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, count), np.float32), *parts])

    def powers_of(self, samples: Array, rate: float) -> Array:
        """Those of a whole signal."""
        framing = analysis_for(rate)
        return self.powers(framing, ((run.bins, run.frames) for run in short_time_spectra(samples, framing)))


@lru_cache(maxsize=8)
def _pooling(bands: Bands, framing: FrameOptions) -> FilterBank:
    hertz, rate = bin_frequencies(framing), framing.sample_frequency
    weights = bands.triangles(hertz)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    return FilterBank(weights * emphasis(hertz, RATE) / emphasis(hertz, rate))


@kernel
def _hear(
    powers: Floats, frames: int, count: int, counters: Doubles, means: Floats, inputs: Floats, levels: Floats
) -> None:
    slow, fast, scratch = means, means[count:], means[2 * count :]
    for t in range(frames):
        bands, sums = powers[t * count :], splat(0, np.float32)
        for n in range(0, count, LANES):
            sums = sums + load(bands, n)
        power = total(sums) / count
        sounding = power > _SILENCE
        if sounding:
            counters[_SLOW_COUNT] = min(counters[_SLOW_COUNT] + 1, _SLOW_FRAMES)
            counters[_FAST_COUNT] = min(counters[_FAST_COUNT] + 1, _FAST_FRAMES)
            counters[_AMPLITUDE] += (power**0.5 - counters[_AMPLITUDE]) / counters[_SLOW_COUNT]
        level = counters[_AMPLITUDE] ** 2 if counters[_SLOW_COUNT] else 1.0
        levels[t] = level if sounding else 0.0
        for n in range(0, count, LANES):
            mean, recent = load(slow, n), load(fast, n)
            logs = mean - _SILENCE_DEPTH
            if sounding:
                logs = log(load(bands, n) + _FLOOR * level)
                mean = mean + (logs - mean) * (1 / counters[_SLOW_COUNT])
                recent = recent + (load(bands, n) - recent) * (1 / counters[_FAST_COUNT])
                store(slow, n, mean)
                store(fast, n, recent)
            store(scratch, 0, logs - log(splat(level, np.float32)))
            store(scratch, LANES, logs - mean)
            store(scratch, 2 * LANES, logs - (log(recent + _FLOOR * level) if counters[_FAST_COUNT] else mean))
            for lane in range(LANES):
                for channel in range(CHANNELS):
                    inputs[(t * count + n + lane) * CHANNELS + channel] = scratch[channel * LANES + lane] * np.float32(
                        _INPUT_SCALE
                    )


class Hearing:
    """The running averages of one source of audio. Digital silence leaves them as they are."""

    def __init__(self, bands: int) -> None:
        if bands % LANES:
            raise ValueError(f"{bands} bands are not a multiple of {LANES}")
        self.bands = bands
        self._counters, self._means = np.zeros(3), np.zeros(2 * self.bands + CHANNELS * LANES, np.float32)

    def prime(self, powers: Array) -> None:
        """Start from the averages of frames that are still to be heard."""
        means = powers.mean(axis=1)
        if (sounding := means > _SILENCE).any():
            amplitude = float(np.sqrt(means[sounding]).mean())
            self._counters[:] = amplitude, min(sounding.sum(), _SLOW_FRAMES), 0
            self._means[: self.bands] = np.log(powers[sounding] + np.float32(_FLOOR * amplitude**2)).mean(axis=0)

    def __call__(self, powers: Array) -> tuple[Array, Array]:
        """For the next (frames, bands) powers, the network's inputs and the running level, which is 0 in silence.

        The inputs are log powers less the level, less their band's mean over 3 s, and less its power over 0.15 s.
        """
        frames = len(powers)
        if powers.shape != (frames, self.bands):
            raise ValueError(f"powers of shape {powers.shape} do not have {self.bands} bands")
        inputs, levels = np.empty((frames, self.bands, CHANNELS), np.float32), np.empty(frames, np.float32)
        _hear(powers, frames, self.bands, self._counters, self._means, inputs, levels)
        return inputs, levels
