"""Cutting a piece of any length from a recording, which is looped if it runs out."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.simulate.draws import Rng


def excerpt(source: Array, start: int, length: int) -> Array:
    """`length` samples, or frames, from `start` on. The result may be a view of the source."""
    if 0 <= start <= len(source) - length:
        return source[start : start + length]
    # NumPy's own mode="wrap" subtracts the length again and again, which takes minutes for a very short source.
    return source.take(np.arange(start, start + length) % len(source), axis=0)


def random_start(rng: Rng, source: Array) -> int:
    return int(rng.integers(len(source)))


def random_excerpt(rng: Rng, source: Array, length: int) -> Array:
    """An `excerpt` that may start anywhere."""
    return excerpt(source, random_start(rng, source), length)
