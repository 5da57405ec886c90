"""Cepstral mean and variance normalisation, with statistics in Kaldi's own layout."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.features.matrix import as_feats

_VARIANCE_FLOOR = 1e-20


def cmvn_stats(feats: ArrayLike) -> Array:
    """A (2, dim + 1) float64 matrix: sums and the frame count, over sums of squares. Statistics merge by adding.

    `feats` is (frames, dim).

    >>> kr.cmvn_stats([[1], [3]]).tolist()
    [[4.0, 2.0], [10.0, 0.0]]
    """
    matrix = as_feats(feats).astype(np.float64)
    sums = matrix.sum(axis=0)
    squares = np.square(matrix).sum(axis=0)
    return np.array([[*sums, len(matrix)], [*squares, 0]])


def apply_cmvn(feats: ArrayLike, stats: ArrayLike | None = None, *, norm_vars: bool = False) -> Array:
    """Subtract the mean, and with `norm_vars` divide by the deviation. Without `stats`, those of `feats` serve.

    `feats` and the result are (frames, dim), and `stats` come from `cmvn_stats`.

    >>> kr.apply_cmvn([[1], [5]], norm_vars=True).tolist()
    [[-1.0], [1.0]]
    """
    moments = cmvn_stats(feats) if stats is None else np.asarray(stats, np.float64)
    allowed_rows = (2,) if norm_vars else (1, 2)  # the mean needs no squares
    if moments.ndim != 2 or len(moments) not in allowed_rows or not moments.size:
        raise InputError(f"CMVN statistics have the shape (2, dim + 1), not {moments.shape}")
    matrix = as_feats(feats, moments.shape[1] - 1)
    if not len(matrix):
        return matrix
    count = moments[0, -1]
    if not (count >= 1 and np.isfinite(moments).all()):
        raise InputError(f"the CMVN statistics count {count:g} frames or are not finite; recompute them")
    mean = moments[0, :-1] / count
    normalised = matrix - mean
    if norm_vars:
        variance = moments[1, :-1] / count - mean**2
        normalised /= np.sqrt(np.maximum(variance, _VARIANCE_FLOOR))
    return np.asarray(normalised, np.float32)
