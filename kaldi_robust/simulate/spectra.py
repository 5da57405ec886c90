"""Filtering and resampling through the spectrum of a whole signal, which wraps around at its ends."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import fft

from kaldi_robust.arrays import Array
from kaldi_robust.simulate import RATE
from kaldi_robust.simulate.excerpts import excerpt


@lru_cache(maxsize=4)
def frequencies(length: int) -> Array:
    """The frequency in Hz of each bin of a signal of that length."""
    return fft.rfftfreq(length, 1 / RATE).astype(np.float32)


def filtered(samples: Array, response: Array) -> Array:
    """The samples after a filter, whose `response` has a gain for each of their `frequencies`."""
    return fft.irfft(fft.rfft(samples) * response, len(samples))


def excerpt_at_speed(samples: Array, start: int, length: int, speed: float) -> Array:
    """`length` float32 samples from `start` on, played at about that speed. The source is looped if it runs out."""
    if speed == 1:
        return excerpt(samples, start, length).astype(np.float32)
    size = fft.next_fast_len(length, real=True)
    source_size = fft.next_fast_len(int(size * speed), real=True)
    source = excerpt(samples, start, source_size).astype(np.float32)
    return fft.irfft(fft.rfft(source), size)[:length] * (size / source_size)
