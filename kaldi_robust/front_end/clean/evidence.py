"""Whether a speaker is unlike the training speakers, and so needs the warp or the equalisation.

Both stages move every speaker toward the average one. A GMM gains from that. A neural model has learnt how speakers
differ, and loses when those differences are bent out of shape. For it they act only on what lies beyond that variety.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.papers.heq.equalize import HeqMap
from kaldi_robust.papers.heq.stats import HeqStats

WARP_PER_LOG_PITCH = 0.3
"""The warp to expect, over the log ratio of a speaker's pitch to the average one."""

_QUIET_SHARE = 0.4  # of the clean frames
_HEQ_PRIOR_FRAMES = 400  # with this many frames, equalisation goes half way


def _counted_frames(feats: Array, target: HeqStats) -> Array:
    """Which frames make up a speaker's histogram.

    Long pauses would have silence mapped onto speech, so only the clean share of quiet frames is counted.
    """
    energy_column = target.dim // 3 - 1
    quiet_below = np.interp(_QUIET_SHARE, target.levels, target.quantiles[energy_column])
    counted: Array = feats[:, energy_column] >= quiet_below
    quiet = np.flatnonzero(~counted)
    wanted = min(len(quiet), 1 + int(counted.sum() * _QUIET_SHARE / (1 - _QUIET_SHARE)))
    evenly_spread = np.linspace(0, len(quiet) - 1, wanted).astype(int)
    counted[quiet[evenly_spread]] = True
    return counted


def equalized(feats: Array, target: HeqStats) -> Array:
    """A speaker's statics and deltas, moved toward the target's histograms. The more frames, the further they move."""
    counted = _counted_frames(feats, target)
    mapped = HeqMap(HeqStats.estimate(feats[counted]), target, safeguards=False)(feats)
    trust = np.float32(counted.sum() / (counted.sum() + _HEQ_PRIOR_FRAMES))
    return np.asarray(feats + trust * (mapped - feats))


def mismatch(feats: Array, moved: Array, target: HeqStats) -> float:
    """How far a stage moves the statics, as a root mean square, in clean interquartile ranges."""
    statics = target.dim // 3
    quartiles = np.searchsorted(target.levels[:-1], [0.25, 0.75])
    low, high = target.quantiles[:statics, quartiles].T
    moves = (moved - feats)[:, :statics] / (high - low + 1e-6)
    return float(np.sqrt(np.mean(np.square(moves))))


class Variety(NamedTuple):
    """How the training speakers differ among themselves."""

    warp_deviation: float
    mismatch_mean: float
    mismatch_deviation: float

    @classmethod
    def of(cls, log_pitches: Array, mismatches: Sequence[float]) -> Variety:
        """From each training speaker's log pitch, and the `mismatch` that equalisation finds in them."""
        return cls(
            warp_deviation=WARP_PER_LOG_PITCH * float(log_pitches.std()),
            mismatch_mean=float(np.mean(mismatches)),
            mismatch_deviation=float(np.std(mismatches)),
        )

    def warp_limit(self, tolerance: float) -> float:
        return tolerance * self.warp_deviation

    def mismatch_limit(self, tolerance: float) -> float:
        return self.mismatch_mean + tolerance * self.mismatch_deviation


def beyond(amount: float, limit: float) -> float:
    """The share of an amount that lies beyond a limit."""
    return max(1 - limit / abs(amount), 0.0) if amount else 0.0
