"""The distribution of each feature dimension, as a bounded set of quantiles that can be merged."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.features.matrix import each_matrix
from kaldi_robust.papers.pooling import require_same_dim
from kaldi_robust.papers.traits import Traits
from kaldi_robust.record import Record, batches, pool

MAX_KNOTS = 256
_BATCH_VALUES = 1 << 19  # sorted at a time, which bounds the memory of an estimate


@lru_cache(maxsize=256)
def _knot_ranks(count: int) -> Array:
    """Which of `count` sorted values are kept: all of a few, or else ranks that crowd toward the tails.

    The Gaussian's inverse is steepest there. The ranks are whole and distinct, so each knot is a real value.
    """
    if count <= MAX_KNOTS:
        return np.arange(count)
    spread = (1 - np.cos(np.linspace(0, np.pi, MAX_KNOTS))) / 2
    return np.arange(MAX_KNOTS) + np.round(spread * (count - MAX_KNOTS)).astype(np.int64)


def _steps(knots: Array, ranks: Array, count: int, x: Array) -> Array:
    """How many of `count` values lie below each x, and how many at or below it, as (len(x), 2).

    Each knot is one value. Those between two knots are taken as evenly spread.
    """
    columns = []
    for side in ("left", "right"):
        after = np.searchsorted(knots, x, side)
        lower = np.maximum(after - 1, 0)
        upper = np.minimum(after, len(knots) - 1)
        gap = knots[upper] - knots[lower]
        share = np.divide(x - knots[lower], gap, out=np.zeros(len(x)), where=gap > 0)
        between = np.maximum(ranks[upper] - ranks[lower] - 1, 0)
        columns.append(np.where(after == 0, 0, np.minimum(ranks[lower] + 1 + share * between, count)))
    return np.stack(columns, axis=1)


@dataclass(frozen=True, eq=False)
class HeqStats:
    """Quantiles of each dimension. Make them with `estimate`, and combine them with `merge`.

    They are F or G in Prasad and Zahorian, "Nonlinear Transformations of Speech Features to Compensate for Channel and
    Noise Effects in Speech Recognition".

    >>> stats = kr.HeqStats.estimate([feats])
    >>> stats.merge(stats).count, stats.dim
    (396, 13)
    """

    KIND: ClassVar[str] = "heq"
    VERSION: ClassVar[int] = 2

    count: int
    """The number of frames."""
    ranks: Array
    """For each knot, how many frames lie below it."""
    quantiles: Array
    """(dim, knots) float32, rising along each row."""
    traits: Traits | None = None
    """What kind of features these are. Version 1 did not record it."""

    @property
    def dim(self) -> int:
        """The number of feature dimensions."""
        return len(self.quantiles)

    @property
    def levels(self) -> Array:
        """The cumulative probability at each knot. Mid-ranks keep it strictly between 0 and 1."""
        return (self.ranks + 0.5) / self.count

    @classmethod
    def _of_batch(cls, matrices: list[Array]) -> HeqStats:
        """The exact quantiles of checked matrices, which are sorted together."""
        columns = np.concatenate(matrices).T.copy()
        columns.sort()
        ranks = _knot_ranks(columns.shape[1])
        return cls(columns.shape[1], ranks, columns.take(ranks, axis=1), Traits.of(matrices, len(columns)))

    @classmethod
    def estimate(cls, matrices: Iterable[ArrayLike]) -> HeqStats:
        """Pool (frames, dim) matrices. They may stream: memory does not grow with their number."""
        return pool(
            map(cls._of_batch, batches(each_matrix(matrices), np.size, _BATCH_VALUES)),
            "there are no frames to estimate a histogram from; check that the features are not empty",
        )

    def merge(self, *others: HeqStats) -> HeqStats:
        """The statistics of all these frames together. One call with many is more exact than many calls."""
        if len(others) != 1:
            return pool((self, *others))
        (other,) = others
        require_same_dim(self.dim, other.dim)
        count = self.count + other.count
        ranks = _knot_ranks(count)
        quantiles = np.empty((self.dim, len(ranks)), np.float32)
        for d in range(self.dim):
            ours = self.quantiles[d].astype(float)
            theirs = other.quantiles[d].astype(float)
            x = np.union1d(ours, theirs)
            below = _steps(ours, self.ranks, self.count, x) + _steps(theirs, other.ranks, other.count, x)
            quantiles[d] = np.interp(ranks + 0.5, below.ravel(), np.repeat(x, 2))
        traits = self.traits + other.traits if self.traits and other.traits else None
        return HeqStats(count, ranks, quantiles, traits)

    def to_record(self) -> Record:
        arrays = {"ranks": self.ranks.astype(np.float64), "quantiles": self.quantiles}
        if self.traits:
            arrays["traits"] = self.traits.sums
        return Record(arrays)

    @classmethod
    def from_record(cls, record: Record, version: int) -> HeqStats:
        ranks = record.arrays["ranks"]
        quantiles = np.ascontiguousarray(record.arrays["quantiles"], np.float32)
        if not (ranks.ndim == 1 and quantiles.ndim == 2 and quantiles.size and quantiles.shape[1] == len(ranks)):
            raise InputError(f"ranks of shape {ranks.shape} do not fit quantiles of shape {quantiles.shape}")
        whole = ranks[0] == 0 and ranks[-1] < 2**53 and (ranks % 1 == 0).all()
        if not whole or (np.diff(ranks) <= 0).any() or (quantiles[:, 1:] < quantiles[:, :-1]).any():
            raise InputError("the ranks or the quantiles do not rise as they should")
        has_traits = version > 1 and "traits" in record.arrays
        traits = Traits.stored(record.arrays["traits"], len(quantiles)) if has_traits else None
        return cls(int(ranks[-1]) + 1, ranks.astype(np.int64), quantiles, traits)
