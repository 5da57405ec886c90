"""Audio that is clean already is left as it is: there the estimator has nothing to win, and its slips cost words."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.elementary import log
from kaldi_robust.estimator.running import PRIMER_FRAMES, column_of, row_width
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Doubles, Floats, load, splat, sqrt, total

MEMORY_FRAMES = 300
_TINY, _WIDEST_RATIO = 1e-30, 1e20
_DECIBELS = float(20 / np.log(10))  # for each unit of an amplitude's logarithm

# A live source opens with a pause, which is all noise. For a moment, it is judged against speech at -26 dBFS.
USUAL_AMPLITUDE, OPENING_FADE = 4e5, 0.99

_KEPT, _REMOVED, _PRESUMED, _WEIGHT = range(4)


class _Plan(NamedTuple):
    bands: int
    width: int
    column: int
    """Of the gains in a row of estimates."""
    low: float
    high: float


def _amplitudes(powers: Floats, values: Floats, t: int, plan: _Plan) -> tuple[float, float]:
    """What the gains of frame t keep, and what they remove."""
    kept, removed = splat(0, np.float32), splat(0, np.float32)
    for n in range(0, plan.bands, LANES):
        heard, gains = sqrt(load(powers, t * plan.bands + n)), load(values, t * plan.width + plan.column + n)
        kept, removed = kept + gains * heard, removed + (1 - gains) * heard
    return total(kept), total(removed)


@kernel
def _follow(
    powers: Floats, values: Floats, frames: int, primer: int, means: Doubles, shares: Floats, plan: _Plan
) -> None:
    """The means first take in `primer` of the frames, with equal weights."""
    for t in range(primer):
        kept, removed = _amplitudes(powers, values, t, plan)
        means[_KEPT] += kept / primer
        means[_REMOVED] += removed / primer
    for t in range(frames):
        kept, removed = _amplitudes(powers, values, t, plan)
        means[_KEPT] += (kept - means[_KEPT]) / MEMORY_FRAMES
        means[_REMOVED] += (removed - means[_REMOVED]) / MEMORY_FRAMES
        means[_WEIGHT] += (1 - means[_WEIGHT]) / MEMORY_FRAMES
        means[_PRESUMED] *= OPENING_FADE
        ratio = (max(means[_KEPT], means[_PRESUMED] * means[_WEIGHT]) + _TINY) / (means[_REMOVED] + _TINY)
        ratio = min(max(ratio, 1 / _WIDEST_RATIO), _WIDEST_RATIO)
        decibels = _DECIBELS * total(log(splat(ratio, np.float32))) / LANES
        shares[t] = min(max((plan.high - decibels) / (plan.high - plan.low), 0.0), 1.0)


@lru_cache(maxsize=8)
def _engine(weights: Weights) -> tuple[_Plan, Callable[..., None]]:
    description = weights.description
    low, high = map(float, description.restraint)
    plan = _Plan(len(description.centres), row_width(description), column_of("audio_gain", description), low, high)
    return plan, _follow.bound(plan)


class Restraint:
    """Follows one source of audio, and says what share of the strength each frame needs.

    It goes by the amplitude that the estimator keeps over that which it removes. Powers would let the few loudest bands
    decide. The range of that ratio over which the strength falls is a part of the estimator's description.
    """

    def __init__(self, weights: Weights, online: bool) -> None:
        description, self._weights = weights.description, weights
        self._waiting = np.empty((0, len(description.centres)), np.float32)  # the powers that await their gains
        self._primer = 0 if online else PRIMER_FRAMES - description.delay
        self._means = np.zeros(_WEIGHT + 1)
        self._means[_PRESUMED] = USUAL_AMPLITUDE * online

    def __call__(self, powers: Array, values: Array) -> Array:
        """Take what `estimate_rows` took and gave, and return a share from 0 to 1 for each row of `values`."""
        (plan, follow), frames = _engine(self._weights), len(values)
        powers, shares = np.concatenate((self._waiting, powers)), np.empty(frames, np.float32)
        if len(powers) < frames or values.shape[1:] != (plan.width,):
            raise ValueError(f"estimates of shape {values.shape} do not belong to {len(powers)} frames")
        if frames:
            follow(powers, values, frames, min(self._primer, frames), self._means, shares)
            self._primer = 0
        self._waiting = powers[frames:]
        return shares
