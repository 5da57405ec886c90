"""The check that every function on feature matrices starts with."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError


def as_feats(feats: ArrayLike, dim: int | None = None, other: str = "the statistics") -> Array:
    """A finite, C-contiguous float32 (frames, dim) matrix.

    With `dim`, the matrix must be that wide, unless it is empty: Kaldi writes those as 0 x 0. `other` names, for the
    message, what has that width.
    """
    matrix = np.asarray(feats)
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf":
        raise InputError(
            f"features must be a (frames, dim) matrix of numbers, not {matrix.dtype} of shape {matrix.shape}"
        )
    if matrix.dtype != np.float32:
        with np.errstate(over="ignore"):
            matrix = matrix.astype(np.float32)
    if not np.isfinite(matrix).all():
        frame, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"frame {frame}, column {column} is {matrix[frame, column]}; recompute these features")
    if dim is not None and matrix.shape[1] != dim:
        if len(matrix):
            raise InputError(
                f"the features have {matrix.shape[1]} dimensions but {other} have {dim}; "
                "make both with the same feature options and deltas"
            )
        return np.empty((0, dim), np.float32)
    return np.ascontiguousarray(matrix)


def each_matrix(matrices: Iterable[ArrayLike]) -> Iterator[Array]:
    """The matrices that are not empty, checked, and all as wide as the first. One by itself may stand for a list."""
    if isinstance(matrices, np.ndarray) and matrices.ndim == 2:
        matrices = [matrices]
    dim = None
    for feats in matrices:
        matrix = as_feats(feats, dim, "earlier ones")
        if matrix.size:
            dim = matrix.shape[1]
            yield matrix
