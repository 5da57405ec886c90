"""Setting levels, and adding noise at a given ratio."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array


def at_unit_power(samples: Array) -> Array:
    """The samples as float32, scaled to a variance of one. Silence stays silent."""
    return np.asarray(samples / (samples.std() or 1), np.float32)


def at_ratio(noise: Array, speech: Array, snr: float) -> Array:
    """The noise, scaled so that the power of the whole speech is `snr` dB over its own. Silence stays silent."""
    return np.asarray(noise * float(speech.std() / (noise.std() or 1) * 10 ** (-snr / 20)))


def as_loud_as(samples: Array, reference: Array) -> Array:
    """The samples, scaled to the power of the reference."""
    return at_ratio(samples, reference, 0)


def with_noise(speech: Array, noise: Array, snr: float) -> Array:
    """The mixture in which the power of the whole speech is `snr` dB over that of the noise."""
    return np.asarray(speech + at_ratio(noise, speech, snr))


def within_peak(samples: Array, peak: float) -> Array:
    """The samples, scaled down if any is larger than `peak`."""
    return np.asarray(samples / max(1, np.abs(samples).max() / peak))
