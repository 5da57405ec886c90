"""Diagonal Gaussians as the rows of a matrix, and how many of them are summarised by a few."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.models.gmm import log_densities

LEAST_VARIANCE = 1e-10
"""It keeps a column that never varies from being divided by zero."""

_CLUSTER_VARIANCE_FLOOR = 1e-2  # as a share of the variance of all that is clustered
_PASSES_PER_SPLIT = 4
_TIE_BREAK = 1e-6  # the first split is a tie among all columns, which the first, the energy, is to win

Gaussians = Array
"""One Gaussian to a row: its weight, its means, then its variances."""


def parts(gaussians: Gaussians) -> tuple[Array, Array, Array]:
    """The (count,) weights, and the (count, dim) means and variances."""
    dim = gaussians.shape[1] // 2
    return gaussians[:, 0], gaussians[:, 1 : 1 + dim], gaussians[:, 1 + dim :]


def pooled(gaussians: Gaussians) -> tuple[Array, Array]:
    """The (dim,) mean and variance of the whole mixture."""
    weights, means, variances = parts(gaussians)
    mean = weights @ means / weights.sum()
    return mean, weights @ (variances + (means - mean) ** 2) / weights.sum()


def of_frames(frames: Array) -> Gaussians:
    """Each of (frames, dim) as a Gaussian with a weight of one and no variance."""
    return np.c_[np.ones(len(frames)), frames, np.zeros_like(frames)]


def clustered(gaussians: Gaussians, count: int, statics: int) -> Gaussians:
    """At most `count` Gaussians with the same total weight, mean and variance."""
    gaussians = gaussians[gaussians[:, 0] > 0]
    if len(gaussians) <= count:
        return gaussians
    labels = _cluster_labels(gaussians, count, statics)
    clusters = [gaussians[labels == label] for label in np.unique(labels)]
    return np.array([np.r_[cluster[:, 0].sum(), np.concatenate(pooled(cluster))] for cluster in clusters])


def _cluster_labels(gaussians: Gaussians, count: int, statics: int) -> Array:
    """The cluster of each Gaussian, judged by the static columns.

    The widest cluster is split in turn. Each Gaussian then joins the cluster under which it is likeliest.
    """
    weights, means, variances = parts(gaussians)
    spread = np.maximum(pooled(gaussians)[1][:statics], LEAST_VARIANCE)
    points = (means[:, :statics] - means[0, :statics]) / np.sqrt(spread)
    moments = np.hstack([np.ones((len(points), 1)), points, points**2 + variances[:, :statics] / spread])

    labels = np.zeros(len(points), np.int64)
    for _ in range(count - 1):
        sizes, centres, widths = _fit_clusters(labels, weights, moments)
        in_use, members = np.unique(labels, return_counts=True)
        widest = np.argmax(np.where(members > 1, sizes * widths.sum(axis=1), 0))
        axis = np.argmax(widths[widest] - _TIE_BREAK * np.arange(statics))
        upper_half = (labels == in_use[widest]) & (points[:, axis] > centres[widest, axis])
        labels[upper_half] = count  # a label that no cluster has
        for _ in range(_PASSES_PER_SPLIT):
            _, centres, widths = _fit_clusters(labels, weights, moments)
            labels = log_densities(moments, np.ones(len(centres)), centres, widths).argmax(axis=0)
    return labels


def _fit_clusters(labels: Array, weights: Array, moments: Array) -> tuple[Array, Array, Array]:
    """The weight, the mean and the variance of each cluster that has members. A row of `moments` is 1, x and x²."""
    in_use = np.flatnonzero(np.bincount(labels))
    memberships = (labels == in_use[:, None]) * weights
    sizes = memberships.sum(axis=1)
    centres, squares = np.hsplit(memberships @ moments[:, 1:] / sizes[:, None], 2)
    return sizes, centres, np.maximum(squares - centres**2, _CLUSTER_VARIANCE_FLOOR)
