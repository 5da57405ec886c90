"""Dereverberation by weighted prediction error.

Nakatani et al., "Speech dereverberation based on variance-normalized delayed linear prediction": late echo can be
predicted from earlier frames of all channels, and speech cannot. Frames count by the inverse of the speech's power.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.microphones.algebra import UNUSED, Tap, combine, correlate, diagonal, new_array, solve
from kaldi_robust.native.lanes import LANES

DELAY = 2
"""The age of the newest frame that predicts. Newer ones overlap the frame in question too much."""
MOST_AGES = 15
HISTORY = DELAY + MOST_AGES - 1
"""The frames that spectra must have before the first that is predicted."""

TAPS = 24
_LEAST_AGES = 3
_FLOOR = 0.02  # of a bin's mean power
_LOADING = 1e-5
_CAUTION = 2.0
_TRUST_FRAMES = 100


def frame_weights(speech: Array, mean: Array) -> Array:
    """The weight of each frame, from the speech's power, as (groups, frames, LANES), and its mean over the frames."""
    return np.asarray(1 / (speech + np.float32(_FLOOR) * mean + np.float32(1e-10)))


class Predictor:
    """The statistics of some channels, and the filter that they last gave."""

    def __init__(self, groups: int, channels: int, taps: int = TAPS) -> None:
        ages = min(max(round(taps / channels), _LEAST_AGES), MOST_AGES)
        self._past = [Tap(age, channel) for age in range(DELAY, DELAY + ages) for channel in range(channels)]
        self._taps = self._past + [Tap(0, channel) for channel in range(channels)]
        self._sums = new_array(groups, len(self._taps), len(self._past))
        self._frames = 0.0
        self._filters = new_array(groups, channels, len(self._past))

    def learn(self, spectra: Array, weights: Array, first: int, sounding: int, kept: float = 0) -> None:
        """Add the frames that have weights, of which `sounding` are not silent, to the share `kept` of the old sums."""
        self._sums *= np.float32(kept)
        self._frames = kept * self._frames + sounding
        correlate(spectra, weights, self._taps, first, self._sums)

    def update(self, sets: Sequence[Sequence[int]] = ()) -> None:
        """Solve for the filter. With `sets`, each channel is predicted from those of its own set alone, or not at all.

        With few frames for each tap, the filter would predict the speech itself, so the loading then holds it back.
        """
        groups, channels = self._filters.shape[:2]
        share = _LOADING + _CAUTION * (len(self._past) / max(self._frames, 1)) ** 3
        # Just after an onset, the older taps have had no sound yet, so each goes by the largest of its channel.
        sizes = diagonal(self._sums).reshape(groups, -1, channels, LANES)
        sizes[...] = sizes.max(axis=1, keepdims=True)
        self._filters[...] = 0
        for members in map(list, sets or [range(channels)]):
            shares = np.full((channels, 1), UNUSED, np.float32)
            shares[members] = share
            self._filters[:, members] = solve(self._sums, (sizes * shares).reshape(groups, -1, LANES))[:, members]

    def without_echo(self, spectra: Array, first: int, stop: int) -> Array:
        echo = combine(spectra, self._filters, self._past, first, stop)
        return np.subtract(spectra[:, first:stop], echo, out=echo)


class LivePredictor(Predictor):
    """A live filter meets frames that it has not learnt from, and where there is no echo it would add some.

    So each group of bins subtracts only the share of the prediction that has lately proved right on such frames.
    """

    def __init__(self, groups: int, channels: int) -> None:
        super().__init__(groups, channels)
        self._record = np.zeros((2, groups))  # the prediction's products with the input, and with itself
        self._trust = np.zeros((groups, 1, 1, 1, 1), np.float32)

    def learn(self, spectra: Array, weights: Array, first: int, sounding: int, kept: float = 0) -> None:
        stop = first + weights.shape[1]
        observed = spectra[:, first:stop]
        echo = combine(spectra, self._filters, self._past, first, stop)
        weighted = (echo * weights[:, :, None, None]).reshape(len(echo), -1)
        products = [np.einsum("gn,gn->g", weighted, each.reshape(len(echo), -1)) for each in (observed, echo)]
        self._record = self._record * (1 - sounding / _TRUST_FRAMES) + products
        self._trust[:, 0, 0, 0, 0] = np.clip(self._record[0] / (self._record[1] + 1e-9), 0, 1)
        super().learn(spectra, weights, first, sounding, kept)

    def without_echo(self, spectra: Array, first: int, stop: int) -> Array:
        return spectra[:, first:stop] - self._trust * combine(spectra, self._filters, self._past, first, stop)
