"""Filtering and resampling through the spectrum of a whole signal, which wraps around at its ends."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import fft

from kaldi_robust.arrays import Array

RATE = 16000

Rng = np.random.Generator


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@lru_cache(maxsize=4)
def frequencies(length: int) -> Array:
    """Of the bins of a signal of that length, in Hz."""
    return fft.rfftfreq(length, 1 / RATE).astype(np.float32)


def filtered(samples: Array, response: Array) -> Array:
    return fft.irfft(fft.rfft(samples) * response, len(samples))


def unit(samples: Array) -> Array:
    """The same sound with a power of one."""
    return np.asarray(samples / (samples.std() or 1), np.float32)


def excerpt(samples: Array, start: int, length: int, speed: float = 1.0) -> Array:
    """`length` samples from `start` on, played at about that speed. The source is looped if it runs out."""
    if speed == 1:
        return _looped(samples, start, length)
    size = fft.next_fast_len(length, real=True)
    source = _looped(samples, start, fft.next_fast_len(int(size * speed), real=True))
    return fft.irfft(fft.rfft(source), size)[:length] * (size / len(source))


def _looped(samples: Array, start: int, length: int) -> Array:
    if 0 <= start <= len(samples) - length:
        return np.array(samples[start : start + length], np.float32)
    return np.array(samples.take(np.arange(start, start + length), mode="wrap"), np.float32)


def wander(rng: Rng, length: int, per_second: float) -> Array:
    """A curve of about unit size, which turns that often."""
    knots = rng.normal(size=2 + int(per_second * length / RATE))
    coarse = np.interp(np.linspace(0, len(knots) - 1, length // 16 + 1), np.arange(len(knots)), knots)
    return coarse.astype(np.float32).repeat(16)[:length]
