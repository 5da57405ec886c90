"""Whether features are of the kind that some statistics were made from.

Noise and channels move features far, and undoing that is the methods' job. So only what they cannot cause is refused.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.papers.traits import LEADING, Traits

AMPLE_TRAINING_FRAMES = 3000
"""Statistics of so many frames serve as well as those of a corpus."""

_BLOCK_FRAMES = 100  # the fewest that are judged together
_WATCHED_FRAMES = 3000
_SCALE_LIMIT = 8.0  # loud noise narrows cepstra by up to 5, and PLP is narrower than MFCCs by 20


class MismatchError(InputError):
    """The statistics and the features do not belong together, so no other utterance would fare better."""


def mismatch(finding: str, remedy: str = "make both with the same feature type and options") -> MismatchError:
    """The error for what a safeguard has found."""
    return MismatchError(f"{finding}; {remedy}, or give --safeguards=false if this is meant")


def require_training_frames(frames: int, least: int, what: str) -> None:
    """Refuse statistics that come from too few frames to stand for the training data."""
    if frames < least:
        raise mismatch(
            f"only {frames} frames went into {what}, and fewer than {least} cannot describe speech",
            f"use {AMPLE_TRAINING_FRAMES} or more of the training features",
        )


class Expected(NamedTuple):
    """What statistics say of the features that they were made from. None stands for unknown."""

    name: str
    is_filter_bank: bool | None
    has_deltas: bool | None
    variance: Array | None

    def require(self, traits: Traits) -> None:
        """Refuse features that contradict this."""
        if _differ(self.has_deltas, traits.has_deltas):
            if self.has_deltas:
                raise mismatch(f"the features have no deltas in their {traits.dim} dimensions, unlike {self.name}")
            raise mismatch(f"the features have deltas in their {traits.dim} dimensions, unlike {self.name}")
        if not traits.is_speech:  # a steady tone or a pause can look like anything
            return
        if _differ(self.is_filter_bank, traits.is_filter_bank):
            kind = "a filter bank" if traits.is_filter_bank else "not a filter bank"
            raise mismatch(f"the features are {kind}, unlike {self.name}")
        if self.variance is None or self.is_filter_bank is not False:  # noise can flatten a band altogether
            return
        ratio = scale_ratio(traits, self.variance)
        if not 1 / _SCALE_LIMIT < ratio < _SCALE_LIMIT:
            raise mismatch(
                f"the features vary {ratio:.2g} times as much as {self.name}, as happens between MFCCs and PLP or "
                "MLPCC, or if only one has had LDA or variance normalisation"
            )


def scale_ratio(traits: Traits, variance: Array) -> float:
    """The median ratio of the features' deviations to those expected, over the leading columns."""
    columns = min(traits.dim, LEADING)
    ratios = np.sort(traits.variance[:columns] / np.maximum(variance[:columns], np.finfo(np.float32).tiny))
    return float(np.sqrt(ratios[columns // 2]))


def _differ(expected: bool | None, found: bool | None) -> bool:
    return expected is not None and found is not None and expected != found


class OpeningCheck:
    """Has the first half minute of an input judged, in blocks. What follows costs nothing, and is never refused."""

    def __init__(self, judge: Callable[[Array], None]) -> None:
        """`judge` takes a (frames, dim) block, and raises a `MismatchError` or returns."""
        self._judge = judge
        self._held = np.empty((0, 0), np.float32)
        self._passed = 0

    def __call__(self, matrix: Array) -> None:
        """Take the next checked frames. If they are refused, nothing has changed."""
        if self._passed >= _WATCHED_FRAMES or not matrix.size:
            return
        block = matrix[:_WATCHED_FRAMES]
        if self._held.shape[1] == block.shape[1]:
            block = np.concatenate([self._held, block])
        if len(block) < _BLOCK_FRAMES:
            self._held = block.copy()
            return
        self._judge(block)
        self._passed += len(block)
        self._held = np.empty((0, 0), np.float32)
