"""Audio that is clean already is left as it is: there the estimator has nothing to win, and its slips cost words."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.description import Description
from kaldi_robust.estimator.running import PRIMER_FRAMES

MEMORY_FRAMES = 300
_TINY = 1e-30

# A live source opens with a pause, which is all noise. For a moment, it is judged against speech at -26 dBFS.
USUAL_AMPLITUDE, OPENING_FADE = 4e5, 0.99


class Restraint:
    """Follows one source of audio, and says what share of the strength each frame needs.

    It goes by the amplitude that the estimator keeps over that which it removes. Powers would let the few loudest bands
    decide. The range of that ratio over which the strength falls is a part of the estimator's description.
    """

    def __init__(self, description: Description, online: bool) -> None:
        self._range, self._delay = description.restraint, description.delay
        self._amplitudes = np.empty((0, len(description.centres)), np.float32)  # of the frames that await their gains
        self._kept = self._removed = 0.0
        self._primed = online
        self._presumed, self._weight = USUAL_AMPLITUDE * online, 0.0

    def __call__(self, powers: Array, gains: Array) -> Array:
        """Take what an `Estimator` took and gave, and return a share from 0 to 1 for each row of `gains`."""
        waiting = np.concatenate([self._amplitudes, np.sqrt(powers)])
        heard, self._amplitudes = waiting[: len(gains)], waiting[len(gains) :]
        parts = np.stack([gains * heard, (1 - gains) * heard], axis=1).sum(axis=2, dtype=np.float64)
        if len(parts) and not self._primed:
            self._kept, self._removed = parts[: PRIMER_FRAMES - self._delay].mean(axis=0).tolist()
            self._primed = True
        ratios = []
        for kept, removed in parts.tolist():
            self._kept += (kept - self._kept) / MEMORY_FRAMES
            self._removed += (removed - self._removed) / MEMORY_FRAMES
            self._weight += (1 - self._weight) / MEMORY_FRAMES
            self._presumed *= OPENING_FADE
            ratios.append((max(self._kept, self._presumed * self._weight) + _TINY) / (self._removed + _TINY))
        return np.asarray(np.interp(20 * np.log10(ratios), self._range, [1, 0]), np.float32)
