"""Finding a quiet talker in the shadow of a loud sound.

The estimator judges each frame against the level of the last seconds. So beside a sound that is 20 or 30 dB louder, it
takes a distant talker for background, though it is sure of the same talker alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.tracks import runs_of
from kaldi_robust.estimator.running import PRIMER_FRAMES
from kaldi_robust.front_end.speech.series import log_odds, smoothed

_SHADOW_DB = 18  # under the loudest syllable that the estimator remembers
_RISE_DB = 6  # over the quietest moment on each side, which steady noise and a dying echo never reach
_DOUBTFUL_ODDS = -2.0, 2.0
_LEAST_DOUBTFUL_FRAMES = 15
_TALKER_ODDS = 5.5  # which a crowd or music in the background seldom reaches, even alone
_LEAST_TALKER_FRAMES = 5


class Shadow(NamedTuple):
    """A stretch that is far quieter than a sound nearby, and in which a talker may be hidden."""

    frames: slice
    syllables: Array
    """Whether each of its frames rises as a syllable does."""

    def has_talker(self, chances: Array) -> bool:
        """Whether the chances that the estimator gives this stretch alone leave no doubt."""
        is_certain = smoothed(log_odds(chances)) >= _TALKER_ODDS
        return bool(np.count_nonzero(is_certain & self.syllables) >= _LEAST_TALKER_FRAMES)


def _overshadowed(envelope: Array) -> Array:
    """Whether each frame is far under the loudest of those before it, or of those that prime the estimator."""
    memory = min(PRIMER_FRAMES, len(envelope))
    loudest = sliding_window_view(envelope, memory).max(axis=1)
    loudest = np.pad(loudest, (memory - 1, 0), "edge")
    return np.asarray(envelope * 10 ** (_SHADOW_DB / 10) < loudest)


def _rising(envelope: Array) -> Array:
    quietest_before = np.minimum.accumulate(envelope)
    quietest_after = np.minimum.accumulate(envelope[::-1])[::-1]
    return np.asarray(envelope > 10 ** (_RISE_DB / 10) * np.maximum(quietest_before, quietest_after))


def shadows(powers: Array, chances: Array) -> Iterator[Shadow]:
    """The shadows with syllables that the estimator doubts, from each frame's power and chance of speech.

    Digital silence has a power of 0. It is in no shadow, and the estimator forgets nothing while it lasts.
    """
    sounding = powers > 0
    if not sounding.any():
        return
    envelope = np.zeros_like(powers)
    envelope[sounding] = smoothed(powers[sounding])
    in_shadow = np.zeros_like(sounding)
    in_shadow[sounding] = _overshadowed(envelope[sounding])
    odds = smoothed(log_odds(chances))
    doubtful = (odds > _DOUBTFUL_ODDS[0]) & (odds < _DOUBTFUL_ODDS[1])
    for start, stop in runs_of(in_shadow).tolist():
        syllables = _rising(envelope[start:stop])
        if np.count_nonzero(syllables & doubtful[start:stop]) >= _LEAST_DOUBTFUL_FRAMES:
            yield Shadow(slice(start, stop), syllables)
