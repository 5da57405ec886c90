"""Steps on a series that has a value for each frame."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array

SYLLABLE_FRAMES = 11
_LEAST_CHANCE = 1e-4


def smoothed(values: Array, frames: int = SYLLABLE_FRAMES) -> Array:
    """The mean over an odd number of frames around each."""
    if not len(values):
        return values
    return np.convolve(np.pad(values, frames // 2, "edge"), np.full(frames, 1 / frames, np.float32), "valid")


def log_odds(chances: Array) -> Array:
    """They are finite, even for a chance of 0 or 1."""
    chances = chances.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    return np.asarray(np.log(chances / (1 - chances)))
