"""Changing the pace of a voice without its pitch."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array

_HOP = 240  # samples between pieces, each of which is twice as long
_SEARCH = 100  # samples by which a piece may lie before or after its place
_WINDOW = np.hanning(2 * _HOP + 1)[:-1].astype(np.float32)


def slowed(samples: Array, length: int) -> Array:
    """The samples, drawn out to that length.

    Verhelst and Roelands, "An overlap-add technique based on waveform similarity (WSOLA) for high quality time-scale
    modification of speech": each piece is taken from near its place, where it best continues the one before.
    """
    source = np.pad(samples, (_HOP + _SEARCH, 4 * _HOP + _SEARCH), mode="wrap")
    result = np.zeros(length + 3 * _HOP, np.float32)
    taken = _SEARCH  # where in the source the last piece began
    for start in range(0, length + _HOP, _HOP):
        earliest = min(start, length) * len(samples) // length
        candidates = source[earliest : earliest + _HOP + 2 * _SEARCH]
        sequel = source[taken + _HOP : taken + 2 * _HOP]
        taken = earliest + int(np.correlate(candidates, sequel).argmax())
        result[start : start + 2 * _HOP] += _WINDOW * source[taken : taken + 2 * _HOP]
    return result[_HOP : _HOP + length]
