"""What microphones and lines do: colour, band limits, clipping and gain control."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from kaldi_robust.arrays import Array
from kaldi_robust.simulate.spectra import RATE, Rng, frequencies, log_uniform

_GRID = np.linspace(0, RATE / 2, 2049)
_PITCH = np.log1p(_GRID / 200) / np.log1p(_GRID[-1] / 200)


def _for_length(response: Array, length: int) -> Array:
    """From a response on `_GRID` to one for the bins of a signal."""
    return response.astype(np.float32)[(frequencies(length) / np.float32(_GRID[1]) + 0.5).astype(np.int32)]


def colour(rng: Rng, decibels: float, length: int) -> Array:
    """The response of a smooth filter with a tilt and ripples of about that size."""
    knots = np.linspace(0, 1, rng.integers(3, 14))
    curve = decibels * (rng.normal(0, 0.7, len(knots)) + rng.normal(0, 1.5) * (knots - 0.5))
    return _for_length(np.interp(_PITCH, knots, 10 ** (curve / 20)), length)


def band_limit(rng: Rng, telephone: bool, length: int) -> Array:
    """The response of a telephone line, or else of a small loudspeaker or a low sample rate."""
    if telephone:
        low, high = rng.uniform(*((180, 420) if rng.random() < 0.65 else (30, 180))), rng.uniform(3100, 3900)
    else:
        low, high = rng.choice([1, rng.uniform(80, 600)]), rng.uniform(2600, 7600)
    hertz, steep_low, steep_high = np.maximum(_GRID, 1), rng.uniform(2, 9), log_uniform(rng, 6, 70)
    power = 1 / (1 + (low / hertz) ** (2 * steep_low)) / (1 + (hertz / high) ** (2 * steep_high))
    return _for_length(np.sqrt(power + 10 ** rng.uniform(-8, -4.5)), length)


def clipped(rng: Rng, samples: Array) -> Array:
    """Cut off, or now and then rounded off, at 3 to 70% of the peak. Quiet samples keep their size."""
    limit = float(np.abs(samples).max()) * log_uniform(rng, 0.03, 0.7)
    return samples.clip(-limit, limit) if rng.random() < 0.8 or not limit else limit * np.tanh(samples / limit)


def gain_control(rng: Rng, samples: Array, block: int) -> Array:
    """For each block of samples, the gain of a compressor that turns loud passages down quickly and recovers slowly."""
    powers = np.square(samples[: len(samples) // block * block]).reshape(-1, block).mean(axis=1)
    release, held = np.exp(-block / RATE / log_uniform(rng, 0.05, 1)), np.empty(len(powers))
    level, floor = powers.mean(), powers.mean() * log_uniform(rng, 0.01, 0.5) + 1e-20
    for index, power in enumerate(powers.tolist()):
        held[index] = level = max(power, level * release)
    return ndimage.gaussian_filter1d((1 + held / floor) ** -rng.uniform(0.1, 0.4), 2).astype(np.float32)
