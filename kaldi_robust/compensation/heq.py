"""Histogram equalisation: z = G^-1(F(x)) in each dimension.

Prasad and Zahorian, "Nonlinear Transformations of Speech Features to Compensate for Channel and Noise Effects
in Speech Recognition", equations 12 and 13. F is the distribution of the input and G that of the target.
"""

from __future__ import annotations

from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.compensation.heq_stats import HeqStats
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Array, Floats

DEFAULT_SIGMA = 0.2
_LARGEST = float(np.finfo(np.float32).max)


@lru_cache(maxsize=1024)
def _standard_normal_quantiles(levels: bytes) -> Array:
    return np.array(list(map(NormalDist().inv_cdf, np.frombuffer(levels).tolist())))


def target_quantiles(levels: Array, dim: int, target: HeqStats | None, sigma: float) -> Array:
    """G^-1 at each level, as (dim, levels) float32: the target's quantiles, or else a Gaussian's."""
    if target is None:
        return np.tile((sigma * _standard_normal_quantiles(levels.tobytes())).astype(np.float32), (dim, 1))
    position = np.interp(levels, target.levels, np.arange(len(target.ranks)))
    lower = position.astype(np.int64)
    below = target.quantiles.take(lower, axis=1).astype(np.float64)
    above = target.quantiles.take(lower + 1, axis=1, mode="clip")
    return np.asarray(below + (position - lower) * (above - below), np.float32)


@kernel
def _interpolate(feats: Floats, frames: int, dim: int, xs: Floats, ys: Floats, knots: int, result: Floats) -> None:
    for frame in range(frames):
        for d in range(dim):
            x, y, value = xs[d * knots :], ys[d * knots :], np.float64(feats[frame * dim + d])
            low, size = 0, knots - 1
            while size > 1:  # the segment that starts at the last knot not above the value
                half = size >> 1
                low += half * (x[low + half] <= value)
                size -= half
            high = min(low + 1, knots - 1)
            if value < x[0] or value > x[knots - 1]:
                low, high = 0, knots - 1
            span = np.float64(x[high]) - x[low]
            mapped = y[low] + ((value - x[low]) / span * (np.float64(y[high]) - y[low]) if span > 0 else 0.0)
            result[frame * dim + d] = min(max(mapped, -_LARGEST), _LARGEST)


def _share_among_ties(xs: Array, ys: Array, levels: Array) -> None:
    """Give tied knots one value, that of their middle level, so that the map stays continuous."""
    for d in np.flatnonzero((xs[:, 1:] == xs[:, :-1]).any(axis=1)):
        first, last = np.searchsorted(xs[d], xs[d], "left"), np.searchsorted(xs[d], xs[d], "right") - 1
        ys[d] = np.interp((levels[first] + levels[last]) / 2, levels, ys[d])


class HeqMap:
    """The piecewise-linear map from one distribution to another.

    Past the outermost knots it continues along the line through both, so it never flattens into a step.
    """

    def __init__(self, stats: HeqStats, target: HeqStats | None = None, sigma: float = DEFAULT_SIGMA) -> None:
        if not 0 < sigma <= 1e6:
            raise OptionError(f"sigma must be above 0 and at most 1e6, not {sigma}")
        if target is not None and target.dim != stats.dim:
            raise InputError(
                f"the features have {stats.dim} dimensions but the target has {target.dim}; "
                "make both with the same feature options and deltas"
            )
        self._xs = np.ascontiguousarray(stats.quantiles, np.float32)
        self._ys = target_quantiles(stats.levels, stats.dim, target, sigma)
        if self._xs.shape != self._ys.shape or not self._xs.size:
            raise InputError("the statistics are inconsistent; make them with HeqStats.estimate")
        _share_among_ties(self._xs, self._ys, stats.levels)

    def __call__(self, feats: ArrayLike) -> Array:
        dim, knots = self._xs.shape
        matrix = as_feats(feats, dim)
        result = np.empty_like(matrix)
        _interpolate(matrix, len(matrix), dim, self._xs, self._ys, knots, result)
        return result


def apply_heq(
    feats: ArrayLike, stats: HeqStats | None = None, *, target: HeqStats | None = None, sigma: float = DEFAULT_SIGMA
) -> Array:
    """Equalise a (frames, dim) matrix.

    `stats` describe the input, say a whole speaker; by default they come from `feats`. The result has the
    distribution `target`, or else that of a zero-mean Gaussian with deviation `sigma`.
    """
    if stats is None:
        matrix = as_feats(feats)
        if not matrix.size:
            return matrix
        stats = HeqStats.estimate([matrix])
    return HeqMap(stats, target, sigma)(feats)
