"""Dereverberation by weighted prediction error.

Nakatani et al., "Speech dereverberation based on variance-normalized delayed linear prediction": late echo can be
predicted from earlier frames of all channels, and speech cannot. Frames count by the inverse of the speech's power.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.methods.spatial.algebra import Tap, combine, correlate, diagonal, new_array, solve

DELAY = 2
"""The age of the newest frame that predicts. Newer ones overlap the frame in question too much."""
MOST_AGES = 15
HISTORY = DELAY + MOST_AGES - 1
"""The frames that spectra must have before the first that is predicted."""

_TAPS, _LEAST_AGES = 24, 3
_FLOOR = 0.04  # of a bin's mean power
_LOADING = 1e-5
_CAUTION = 5.0
_UNUSED = 1e12


def frame_weights(speech: Array, mean: Array) -> Array:
    """From the speech's power, as (groups, frames, LANES), and its mean over the frames."""
    return np.asarray(1 / (speech + np.float32(_FLOOR) * mean + np.float32(1e-10)))


class Predictor:
    """The statistics of some channels, and the filter that they last gave."""

    def __init__(self, groups: int, channels: int) -> None:
        ages = min(max(round(_TAPS / channels), _LEAST_AGES), MOST_AGES)
        self._past = [Tap(age, channel) for age in range(DELAY, DELAY + ages) for channel in range(channels)]
        self._taps = self._past + [Tap(0, channel) for channel in range(channels)]
        self._sums, self._frames = new_array(groups, len(self._taps), len(self._past)), 0.0
        self._filters = new_array(groups, channels, len(self._past))

    def learn(self, spectra: Array, weights: Array, first: int, sounding: int, kept: float = 0) -> None:
        """From the frames that have weights, of which `sounding` are not silent. That share of the old sums stays."""
        self._sums *= np.float32(kept)
        self._frames = kept * self._frames + sounding
        correlate(spectra, weights, self._taps, first, self._sums)

    def update(self, used: Array | None = None) -> None:
        """Solve for the filter, from the channels that are `used`.

        With few frames for each tap, the filter would predict the speech itself, so the loading then holds it back.
        """
        loading = _LOADING + _CAUTION * (len(self._past) / max(self._frames, 1)) ** 3
        shares = np.array([loading if used is None or used[tap.channel] else _UNUSED for tap in self._past], np.float32)
        self._filters = solve(self._sums, diagonal(self._sums) * shares[:, None])

    def without_echo(self, spectra: Array, first: int, stop: int) -> Array:
        echo = combine(spectra, self._filters, self._past, first, stop)
        return np.subtract(spectra[:, first:stop], echo, out=echo)
