"""The two halves of equalisation: from values to levels by F, and from levels to the target's values by G^-1.

A level is a cumulative probability, strictly between 0 and 1.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from statistics import NormalDist

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import OptionError
from kaldi_robust.papers.heq.curves import PiecewiseLinear
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.papers.matching import MismatchError


def marsaglia(levels: Array) -> Array:
    """Marsaglia's approximate inverse of the standard normal distribution.

    This is Prasad and Zahorian's equation 14 with its signs put right: z = sign(u) sqrt(-1.553 ln(1 - u^2)), where
    u = 2F - 1.
    """
    return np.asarray(np.sign(levels - 0.5) * np.sqrt(1.553 * np.abs(np.log(4 * levels * (1 - levels)))))


@lru_cache(maxsize=1024)
def _standard_normal_quantiles(levels: bytes) -> Array:
    """The exact inverse at float64 levels, which come as bytes so that they can be the key of a cache."""
    # The usual path needs only a few levels, and starts sooner without SciPy.
    return np.array(list(map(NormalDist().inv_cdf, np.frombuffer(levels).tolist())))


def share_among_ties(xs: Array, ys: Array, levels: Array) -> Array:
    """Give tied knots one value in `ys`, that of their middle level, so that the map stays continuous."""
    has_ties = (xs[:, 1:] == xs[:, :-1]).any(axis=1)
    for d in np.flatnonzero(has_ties):
        first = np.searchsorted(xs[d], xs[d], "left")
        last = np.searchsorted(xs[d], xs[d], "right") - 1
        ys[d] = np.interp((levels[first] + levels[last]) / 2, levels, ys[d])
    return ys


def knot_levels(stats: HeqStats) -> Array:
    """Equation 12: F at each knot, as (dim, knots)."""
    return share_among_ties(stats.quantiles, np.tile(stats.levels, (stats.dim, 1)), stats.levels)


class Prior:
    """A wider distribution, which counts as `frames` frames beside the few that are at hand."""

    def __init__(self, stats: HeqStats, frames: float) -> None:
        self._frames = frames
        self._cdf = PiecewiseLinear(stats.quantiles, knot_levels(stats))

    def blend(self, values: Array, levels: Array, count: Array | int) -> Array:
        """(n F + t F_prior) / (n + t) for (frames, dim) values that have `levels` among n = `count` frames."""
        prior = np.clip(self._cdf(values), 0, 1).astype(np.float64)
        return np.asarray((count * levels + self._frames * prior) / (count + self._frames))


class Target:
    """G^-1, the inverse of equation 13: the quantiles of `stats`, or else those of a zero-mean Gaussian."""

    def __init__(self, stats: HeqStats | None, sigma: float, inverse_cdf: str) -> None:
        if stats is not None and inverse_cdf != "exact":
            raise OptionError(f"--inverse-cdf={inverse_cdf} approximates a Gaussian, which --target replaces; drop one")
        self.stats = stats
        self._sigma = sigma
        self._exact = inverse_cdf == "exact"

    def check(self, dim: int) -> None:
        """Refuse features of another width."""
        if self.stats is not None and self.stats.dim != dim:
            raise MismatchError(
                f"the features have {dim} dimensions but the target has {self.stats.dim}; "
                "make both with the same feature options and deltas"
            )

    def at_shared_levels(self, levels: Array, dim: int) -> Array:
        """The target's values as (dim, levels) float32, at one row of levels that serves all dimensions."""
        if self.stats is None:
            standard = _standard_normal_quantiles(levels.tobytes()) if self._exact else marsaglia(levels)
            return np.tile((self._sigma * standard).astype(np.float32), (dim, 1))
        position = np.interp(levels, self.stats.levels, np.arange(len(self.stats.ranks)))
        lower = position.astype(np.int64)
        below = self.stats.quantiles.take(lower, axis=1).astype(np.float64)
        above = self.stats.quantiles.take(lower + 1, axis=1, mode="clip")
        return np.asarray(below + (position - lower) * (above - below), np.float32)

    @cached_property
    def _curve(self) -> PiecewiseLinear:
        assert self.stats is not None
        return PiecewiseLinear(np.tile(self.stats.levels, (self.stats.dim, 1)), self.stats.quantiles)

    def __call__(self, levels: Array) -> Array:
        """The float32 value at each of (frames, dim) levels."""
        if self.stats is not None:
            lowest, highest = self.stats.levels[[0, -1]]
            return self._curve(np.ascontiguousarray(np.clip(levels, lowest, highest), np.float32))
        if self._exact:
            from scipy.special import ndtri

            return np.ascontiguousarray(self._sigma * ndtri(levels), np.float32)
        return np.ascontiguousarray(self._sigma * marsaglia(levels), np.float32)
