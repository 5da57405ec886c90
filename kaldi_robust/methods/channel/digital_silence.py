"""Frames of digital silence. Zeros passed through no microphone or line, so they say nothing about either.

They are known by the features that Kaldi's extractors give them, with the energy in column 0.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Floats, Ints

OVERLAP = 2
"""So many frames after digital silence still hold some of it, with windows of 25 ms every 10 ms."""

# What zeros with --dither=1 give in Kaldi's default MFCCs, from 8 to 16 kHz, with a margin of four deviations.
_C0_LOW, _C0_HIGH = 20.5, 31.0
_LOG_ENERGY_LOW, _LOG_ENERGY_HIGH = 4.8, 6.4
_C1_LOW, _C1_HIGH = -41.0, -20.0
_C2_LOW, _C2_HIGH = -22.0, 4.0
_ROUNDING = 0.01


def is_digital_silence(frame: Floats, statics: int, loudest: float) -> bool:
    """For kernels. `loudest` is an energy of speech, which tells C0 from a log energy: that stays below 27."""
    if statics < 3:
        return False
    energy = frame[0]
    dithered = _C0_LOW < energy < _C0_HIGH if loudest > _C0_HIGH else _LOG_ENERGY_LOW < energy < _LOG_ENERGY_HIGH
    if dithered and _C1_LOW < frame[1] < _C1_HIGH and _C2_LOW < frame[2] < _C2_HIGH:
        return True
    # Without dither every band is at the floor, so all cepstra are 0, or all bands of a filter bank equal.
    flat = energy <= 0
    column = 2
    while flat and column < statics:
        flat = abs(frame[column] - frame[1]) < _ROUNDING
        column += 1
    return bool(flat)


@kernel
def _mark(marks: Ints, feats: Floats, frames: int, dim: int, statics: int, loudest: float) -> None:
    for t in range(frames):
        if is_digital_silence(feats[t * dim :], statics, loudest):
            for near in range(max(t - OVERLAP, 0), min(t + OVERLAP + 1, frames)):
                marks[near] = 1


def without_digital_silence(feats: Array, statics: int) -> Array:
    """The frames of a checked, non-empty matrix that overlap no digital silence."""
    frames, dim = feats.shape
    marks = np.zeros(frames, np.int64)
    _mark(marks, feats, frames, dim, min(statics, dim), float(feats[:, 0].max()))
    return feats[marks == 0]
