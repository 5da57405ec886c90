"""When a channel's own party speaks, once the leaks have been subtracted. All levels are (frames, bands) energies.

What is left of a leak is about as loud as expected, or follows its source. What is neither is the party's own.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.resample import zero_padded
from kaldi_robust.dsp.tracks import decibels, moving_sums, runs_of, widened
from kaldi_robust.microphones.levels import swings

WIDENING = 3, 5
"""The frames before and after a party's speech that count as part of it."""

_DOUBTFUL_DB, _SURE_DB = 5.0, 12.0  # over what is left of the leaks, in the mean of the bands
_MOST_EXCESS_DB = 20.0
_SURE_FRAMES = 2
_FOLLOWING = 0.7  # the correlation with a source, of sound that is no louder than its leak
_REPEATING = 0.8  # the same for louder sound, which a party's own may well be
_AS_LOUD = 3.0
_AROUND = 12  # frames on each side, over which those are taken
_FAILED = 0.25  # of the energy
_RANGE = 1e-4
_TINY = 1e-10


def _around(values: Array) -> Array:
    return moving_sums(values, _AROUND, _AROUND)


def _swings(energies: Array) -> Array:
    return swings(energies, _RANGE * energies.max(axis=0) + _TINY)


def _best_match(own: Array, other: Array, lags: range) -> tuple[Array, Array]:
    """Around each frame, the highest correlation with other levels at those lags, and the own energy over theirs."""
    first, second = _swings(own), _swings(other)

    def at_lags(values: Array) -> Array:
        """(frames, ..., lags)."""
        return sliding_window_view(zero_padded(values, 1 - lags.stop, len(own) + len(lags) - 1), len(lags), axis=0)

    products = _around(np.einsum("tb,tbl->tl", first, at_lags(second)))
    sizes = _around(np.square(first).sum(axis=1))[:, None] * at_lags(_around(np.square(second).sum(axis=1)))
    correlations = products / np.sqrt(sizes + _TINY)
    best = np.arange(len(own)), correlations.argmax(axis=1)
    return correlations[best], _around(own.sum(axis=1)) / (at_lags(_around(other.sum(axis=1)))[best] + _TINY)


def evidence_of(energies: Array, explained: Array, dominates: Array) -> tuple[Array, Array]:
    """The frames that may be a party's own, and those that surely are.

    `explained` is the noise and what is left of the leaks. The party `dominates` where it stood above the whole leaks.
    """
    excess = moving_sums((decibels(energies) - decibels(explained)).clip(0, _MOST_EXCESS_DB).mean(axis=1), 1, 1) / 3
    is_likely = excess > _DOUBTFUL_DB
    follows = _best_match(energies, explained, range(1))[0] >= _FOLLOWING
    return is_likely, (is_likely & dominates) | ((excess > _SURE_DB) & ~follows)


def less_blurred(cleaned: Array, given: Array) -> Array:
    """The cleaned energies, or the given ones where a filter has taken little, and so has only blurred the leak."""
    has_failed = _around(cleaned.sum(axis=1)) > _FAILED * _around(given.sum(axis=1))
    return np.where(has_failed[:, None], given, cleaned)


def repeats(energies: Array, other: Array, lags: range, gain: float, most_ratio: float) -> Array:
    """The frames in which a channel only repeats another, at one of those lags and no louder than that ratio.

    `gain` is the usual ratio of the other's leak. This needs no filter, so it also finds a leak whose delay or gain has
    changed, and a talker with no microphone.
    """
    correlations, ratios = _best_match(energies, other, lags)
    least = np.where(ratios < _AS_LOUD * gain, _FOLLOWING, _REPEATING)
    return np.asarray((correlations >= least) & (ratios < most_ratio))


def present(is_likely: Array, is_sure: Array) -> Array:
    """The frames of a channel's own party. What is only likely counts if it runs into what is sure."""
    is_present = widened(is_likely, *WIDENING)
    for start, stop in runs_of(is_present):
        is_present[start:stop] = is_sure[start:stop].sum() >= _SURE_FRAMES
    return is_present
