"""Principal component analysis, which decorrelates equalised features (Prasad and Zahorian, section 3).

Transforms are laid out as Kaldi's: (outputs, dim) if linear, and (outputs, dim + 1) with an offset in the last column.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, warn
from kaldi_robust.features.matrix import as_feats, each_matrix
from kaldi_robust.options import Options, option
from kaldi_robust.papers.matching import MismatchError

_VARIANCE_FLOOR = 1e-10  # relative to the largest; float32 features resolve little less
_LARGEST = np.finfo(np.float32).max


@dataclass(frozen=True, kw_only=True)
class PcaOptions(Options):
    """What the transform keeps and normalises. The options are named as in Kaldi's est-pca."""

    dim: int = option(-1, "Number of components to keep; 0 or less keeps all")
    normalize_mean: bool = option(False, "Add a column that subtracts the mean, making the transform affine")
    normalize_variance: bool = option(False, "Scale each component to unit variance")


class Moments(NamedTuple):
    """The first two moments of some frames."""

    frames: int
    mean: Array
    covariance: Array

    @classmethod
    def estimate(cls, matrices: Iterable[ArrayLike]) -> Moments:
        """Pool (frames, dim) matrices, which may stream."""
        frames = 0
        origin = sums = products = np.zeros(1)
        for matrix in each_matrix(matrices):
            if not frames:  # sums about a point within the data do not cancel, however large the mean is
                origin = matrix[0].astype(np.float64)
            shifted = matrix - origin
            frames += len(matrix)
            sums = sums + shifted.sum(axis=0)
            products = products + shifted.T @ shifted
        if not frames:
            raise InputError("there are no frames to estimate a PCA from; check that the features are not empty")
        return cls(frames, origin + sums / frames, products / frames - np.outer(sums, sums) / frames**2)


def principal_axes(moments: Moments, options: PcaOptions) -> tuple[Array, float]:
    """The transform, and the share of the variance that it keeps."""
    width = len(moments.mean)
    if options.dim > width:
        raise InputError(f"--dim={options.dim} exceeds the {width} dimensions of the features; lower it")
    kept = slice(options.dim if options.dim > 0 else width)
    eigenvalues, eigenvectors = np.linalg.eigh(moments.covariance)  # in rising order
    variances = np.maximum(eigenvalues[::-1], 0)
    axes = eigenvectors.T[::-1][kept]
    if not variances[0]:
        raise InputError(f"all {moments.frames} frames are alike, so they have no principal axes; give more features")
    floor = _VARIANCE_FLOOR * variances[0]
    rank = np.count_nonzero(variances > floor)
    if rank < len(axes):
        warn(
            f"the covariance of these {moments.frames} frames is singular: only {rank} components vary, and the rest "
            f"are arbitrary and left unscaled; give more frames, or use --dim={rank}"
        )
    # An eigenvector's sign depends on the library; this makes the largest entry of each positive.
    largest = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    axes = axes * np.sign(largest)[:, None]
    if options.normalize_variance:
        axes /= np.sqrt(np.where(variances > floor, variances, 1))[kept, None]
    if options.normalize_mean:
        axes = np.column_stack([axes, -axes @ moments.mean])
    return _finite(axes, "the transform"), float(variances[kept].sum() / variances.sum())


def _finite(values: Array, what: str) -> Array:
    """The values as float32, or an error about `what` if they do not fit."""
    if np.abs(values).max(initial=0) > _LARGEST:
        raise InputError(f"{what} would overflow single precision; check the scale of the features")
    return values.astype(np.float32)


def estimate_pca(
    matrices: Iterable[ArrayLike],
    dim: int = PcaOptions.dim,
    *,
    normalize_mean: bool = PcaOptions.normalize_mean,
    normalize_variance: bool = PcaOptions.normalize_variance,
) -> Array:
    """The transform onto the `dim` axes along which (frames, width) matrices vary most, in falling order.

    `normalize_mean` adds a column that subtracts the mean, and `normalize_variance` gives each output unit variance.

    The result is (dim, width), or (dim, width + 1) with that column. As in section 3 of Prasad and Zahorian, "Nonlinear
    Transformations of Speech Features to Compensate for Channel and Noise Effects in Speech Recognition".

    >>> kr.estimate_pca([feats], 5, normalize_mean=True).shape
    (5, 14)
    """
    options = PcaOptions(dim=dim, normalize_mean=normalize_mean, normalize_variance=normalize_variance)
    return principal_axes(Moments.estimate(matrices), options)[0]


def as_transform(transform: ArrayLike) -> Array:
    """A finite float64 matrix that is not empty."""
    matrix = np.asarray(transform)
    if matrix.ndim != 2 or not matrix.size or matrix.dtype.kind not in "iuf":
        raise InputError(f"a transform is a matrix of numbers, not {matrix.dtype} of shape {matrix.shape}")
    matrix = matrix.astype(np.float64, copy=False)
    if not (np.abs(matrix) <= _LARGEST).all():
        raise InputError("the transform has values that are not finite; estimate it again")
    return matrix


def transform_feats(feats: ArrayLike, transform: ArrayLike) -> Array:
    """Apply a linear or affine transform to each row of a (frames, dim) matrix, as Kaldi's transform-feats does.

    `transform` is (outputs, dim), or (outputs, dim + 1) with the offset last. The result is (frames, outputs).

    >>> kr.transform_feats([[1, 2]], [[1, 1, 10]]).tolist()
    [[13.0]]
    """
    matrix = as_feats(feats)
    weights = as_transform(transform)
    frames, dim = matrix.shape
    outputs, columns = weights.shape
    if not frames:
        return np.empty((0, outputs), np.float32)
    if columns not in (dim, dim + 1):
        raise MismatchError(
            f"the transform is {outputs} x {columns}, but features of {dim} dimensions need {dim} columns, or "
            f"{dim + 1} with an offset; estimate it on features with the same options and deltas"
        )
    offset = weights[:, dim] if columns > dim else 0
    return _finite(matrix @ weights[:, :dim].T + offset, "the transformed features")
