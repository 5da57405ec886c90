"""Where audio gets less than the strength that was asked for.

Clean audio is left as it is: there the estimator has nothing to win, and its slips cost words. Audio with echo gets a
gentler treatment, since a strong recogniser makes out more in a room than the estimator does.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.elementary import exp, log
from kaldi_robust.estimator.description import MEASURES
from kaldi_robust.estimator.estimates import column_of, row_width
from kaldi_robust.estimator.running import PRIMER_FRAMES
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Doubles, Floats, load, splat, sqrt, total

MEMORY_FRAMES = 300
DRY_DB, ROOM_DB = -25.0, -15.0
"""Ratios of late echo to the whole input. In tuning, speech in a room lay over -12 dB, and all else under -28."""

_TINY = 1e-30
_WIDEST_RATIO = 1e20
_DECIBELS = float(20 / np.log(10))  # for each unit of an amplitude's logarithm

# A live source opens with a pause, which is all noise. For a moment, it is judged against speech at -26 dBFS.
USUAL_AMPLITUDE = 4e5
OPENING_FADE = 0.99  # in each frame

_KEPT, _REMOVED, _ECHO, _PRESUMED, _WEIGHT = range(5)


class _Plan(NamedTuple):
    bands: int
    row_width: int
    gain_column: int
    measures_column: int
    """The column of the first of `MEASURES`, or 0 if there are none."""
    low: float
    high: float
    """The two ends of the description's `restraint`."""


def in_room(strength: Any, room: Any) -> Any:
    """As `room` goes from 0 to 1, the strength gives way to its fourth power. So 0.85 becomes 0.52, and 1 stays 1."""
    return strength + room * ((strength * strength) * (strength * strength) - strength)


def _exp(x: float) -> float:
    return total(exp(splat(x, np.float32))) / LANES


def _decibels(above: float, below: float) -> float:
    ratio = min(max((above + _TINY) / (below + _TINY), 1 / _WIDEST_RATIO), _WIDEST_RATIO)
    return _DECIBELS * total(log(splat(ratio, np.float32))) / LANES


def _ramp(x: float, zero: float, one: float) -> float:
    return min(max((x - zero) / (one - zero), 0.0), 1.0)


def _amplitudes(powers: Floats, values: Floats, t: int, plan: _Plan) -> tuple[float, float, float]:
    """What the gains of frame t keep and remove, and the part of those two that is late echo."""
    kept, removed = splat(0, np.float32), splat(0, np.float32)
    for n in range(0, plan.bands, LANES):
        amplitudes = sqrt(load(powers, t * plan.bands + n))
        gains = load(values, t * plan.row_width + plan.gain_column + n)
        kept = kept + gains * amplitudes
        removed = removed + (1 - gains) * amplitudes
    noise = echo = 0.0
    if plan.measures_column:
        measures = values[t * plan.row_width + plan.measures_column :]
        noise, echo = _exp(measures[1]), _exp(measures[2])
    return total(kept), total(removed), total(kept + removed) * (echo / (1 + noise + echo))


@kernel
def _follow(
    powers: Floats, values: Floats, frames: int, primer: int, means: Doubles, strengths: Floats, plan: _Plan
) -> None:
    """Lower the strengths. The means first take in `primer` of the frames, with equal weights."""
    for t in range(primer):
        kept, removed, echo = _amplitudes(powers, values, t, plan)
        means[_KEPT] += kept / primer
        means[_REMOVED] += removed / primer
        means[_ECHO] += echo / primer
    for t in range(frames):
        kept, removed, echo = _amplitudes(powers, values, t, plan)
        means[_KEPT] += (kept - means[_KEPT]) / MEMORY_FRAMES
        means[_REMOVED] += (removed - means[_REMOVED]) / MEMORY_FRAMES
        means[_ECHO] += (echo - means[_ECHO]) / MEMORY_FRAMES
        means[_WEIGHT] += (1 - means[_WEIGHT]) / MEMORY_FRAMES
        means[_PRESUMED] *= OPENING_FADE
        kept_db = _decibels(max(means[_KEPT], means[_PRESUMED] * means[_WEIGHT]), means[_REMOVED])
        echo_db = _decibels(means[_ECHO], means[_KEPT] + means[_REMOVED]) / 2  # the measures are shares of power
        room = _ramp(echo_db, DRY_DB, ROOM_DB) if plan.measures_column else 0.0
        strengths[t] = in_room(strengths[t], room) * _ramp(kept_db, plan.high, plan.low)


@lru_cache(maxsize=8)
def _engine(weights: Weights) -> tuple[_Plan, Callable[..., None]]:
    description = weights.description
    low, high = map(float, description.restraint)
    width = row_width(description)
    measures_column = width - len(MEASURES) if description.has_measures else 0
    plan = _Plan(len(description.centres), width, column_of("audio_gain", description), measures_column, low, high)
    return plan, _follow.bound(plan)


class Restraint:
    """Follows one source of audio, and says what strength each frame needs.

    It goes by the amplitude that the estimator keeps over that which it removes. Powers would let the few loudest bands
    decide. The range of that ratio over which the strength falls is a part of the estimator's description.
    """

    def __init__(self, weights: Weights, online: bool, strength: float = 1.0) -> None:
        self._weights = weights
        self._strength = strength
        self._primer = 0 if online else PRIMER_FRAMES - weights.description.delay
        self._means = np.zeros(_WEIGHT + 1)
        if online:
            self._means[_PRESUMED] = USUAL_AMPLITUDE

    def __call__(self, powers: Array, values: Array) -> Array:
        """From the band powers of the next frames and their rows of estimates to a strength for each."""
        plan, follow = _engine(self._weights)
        frames = len(values)
        if powers.shape != (frames, plan.bands) or values.shape != (frames, plan.row_width):
            raise ValueError(f"estimates of shape {values.shape} do not belong to powers of shape {powers.shape}")
        strengths = np.full(frames, self._strength, np.float32)
        if frames:
            follow(powers, values, frames, min(self._primer, frames), self._means, strengths)
            self._primer = 0
        return strengths
