"""Time derivatives of features."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import OptionError
from kaldi_robust.features.matrix import as_feats


@lru_cache(maxsize=8)
def _delta_filters(order: int, window: int) -> Array:
    """One row of taps per order: the regression slope over 2 * window + 1 frames, convolved with itself."""
    slope = np.arange(-window, window + 1, dtype=np.float64)
    slope /= slope @ slope
    filters = [np.ones(1)]
    for _ in range(order):
        filters.append(np.convolve(filters[-1], slope))
    return np.array([np.pad(taps, (order - i) * window) for i, taps in enumerate(filters)], np.float32)


def add_deltas(feats: ArrayLike, *, order: int = 2, window: int = 2) -> Array:
    """Append derivatives up to `order`, as Kaldi's `add-deltas` does. The first and last frames repeat outward.

    From (frames, dim) to (frames, dim * (order + 1)), in units per frame. `window` counts the frames on each side.

    >>> kr.add_deltas(np.arange(9.0)[:, None], order=1)[4].round(3).tolist()
    [4.0, 1.0]
    """
    if not (0 <= order < 1000 and 0 < window < 1000):
        raise OptionError(f"deltas need an order from 0 and a window from 1, both below 1000, not {order} and {window}")
    matrix = as_feats(feats)
    frames, dim = matrix.shape
    if not matrix.size:
        return np.empty((frames, dim * (order + 1)), np.float32)
    reach = order * window
    padded = matrix[np.clip(np.arange(-reach, frames + reach), 0, frames - 1)]
    # Row t is the whole matrix, flattened, as tap t sees it. So one product applies every filter to every column.
    shifted = np.lib.stride_tricks.sliding_window_view(padded.ravel(), frames * dim)[::dim]
    by_order = np.dot(_delta_filters(order, window), shifted).reshape(-1, frames, dim)
    return np.hstack(list(by_order))
