"""What microphones and lines do: colour, band limits, clipping and gain control."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from kaldi_robust.arrays import Array
from kaldi_robust.simulate import RATE
from kaldi_robust.simulate.draws import Rng, chance, log_uniform
from kaldi_robust.simulate.spectra import filtered, frequencies

_GRID_HERTZ = np.linspace(0, RATE / 2, 2049)
_GRID_PITCHES = np.log1p(_GRID_HERTZ / 200) / np.log1p(_GRID_HERTZ[-1] / 200)  # from 0 to 1, on a scale like the mel


def _for_length(response: Array, length: int) -> Array:
    """From a response on the grid to one for the bins of a signal of that length."""
    nearest = (frequencies(length) / np.float32(_GRID_HERTZ[1]) + 0.5).astype(np.int32)
    return response.astype(np.float32)[nearest]


def colour(rng: Rng, decibels: float, length: int) -> Array:
    """The response of a smooth filter with a tilt and ripples of about that size, for a signal of that length."""
    knots = np.linspace(0, 1, rng.integers(3, 14))
    ripples = rng.normal(0, 0.7, len(knots))
    tilt = rng.normal(0, 1.5) * (knots - 0.5)
    gains = 10 ** (decibels * (ripples + tilt) / 20)
    return _for_length(np.interp(_GRID_PITCHES, knots, gains), length)


def recoloured(rng: Rng, samples: Array, decibels: float) -> Array:
    """The samples after a filter with a random `colour`."""
    return filtered(samples, colour(rng, decibels, len(samples)))


def band_limit(rng: Rng, telephone: bool, length: int) -> Array:
    """The response of a telephone line, or else of a small loudspeaker or a low sample rate."""
    if telephone:
        low_hertz = rng.uniform(180, 420) if chance(rng, 0.65) else rng.uniform(30, 180)
        high_hertz = rng.uniform(3100, 3900)
    else:
        low_hertz = rng.choice([1, rng.uniform(80, 600)])
        high_hertz = rng.uniform(2600, 7600)
    low_order = rng.uniform(2, 9)
    high_order = log_uniform(rng, 6, 70)
    leak = 10 ** rng.uniform(-8, -4.5)
    hertz = np.maximum(_GRID_HERTZ, 1)
    # Each edge has the power gain of a Butterworth filter.
    power = 1 / (1 + (low_hertz / hertz) ** (2 * low_order)) / (1 + (hertz / high_hertz) ** (2 * high_order))
    return _for_length(np.sqrt(power + leak), length)


def clipped(rng: Rng, samples: Array) -> Array:
    """The samples, cut off or now and then rounded off at 3 to 70% of their peak. Quiet ones keep their size."""
    limit = float(np.abs(samples).max()) * log_uniform(rng, 0.03, 0.7)
    if chance(rng, 0.8) or not limit:
        return samples.clip(-limit, limit)
    return limit * np.tanh(samples / limit)


def gain_control(rng: Rng, samples: Array, block: int) -> Array:
    """For each block of samples, the gain of a compressor that turns loud passages down quickly and recovers slowly."""
    blocks = samples[: len(samples) // block * block].reshape(-1, block)
    powers = np.square(blocks).mean(axis=1)
    release_seconds = log_uniform(rng, 0.05, 1)
    threshold = powers.mean() * log_uniform(rng, 0.01, 0.5) + 1e-20
    compression = rng.uniform(0.1, 0.4)
    release = np.exp(-block / RATE / release_seconds)
    levels = np.empty(len(powers))
    level = powers.mean()
    for index, power in enumerate(powers.tolist()):
        level = max(power, level * release)
        levels[index] = level
    gains = (1 + levels / threshold) ** -compression
    return ndimage.gaussian_filter1d(gains, 2).astype(np.float32)
