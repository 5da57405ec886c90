"""Cosine transforms and liftering."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array


def dct_matrix(count: int, size: int) -> Array:
    """The first `count` rows of the orthonormal DCT-II of `size` points."""
    matrix = np.sqrt(2 / size) * np.cos(np.pi / size * np.outer(np.arange(count), np.arange(size) + 0.5))
    matrix[0] /= np.sqrt(2)
    return np.asarray(matrix)


def autocorrelation_matrix(lags: int, bands: int) -> Array:
    """The (lags, bands) matrix that takes band powers to the first `lags` autocorrelation lags.

    The bands are read as evenly spaced between 0 and pi. Each end of that range repeats its nearest band.
    """
    cosines = np.cos(np.pi / (bands + 1) * np.outer(np.arange(lags), np.arange(bands + 2))) / (bands + 1)
    cosines[:, 1] += cosines[:, 0] / 2
    cosines[:, -2] += cosines[:, -1] / 2
    return np.asarray(cosines[:, 1:-1])


def lifter_weights(count: int, lifter: float) -> Array:
    """The weight of each of `count` cepstra, 1 + lifter / 2 * sin(pi * n / lifter). All are 1 if `lifter` is 0."""
    if not lifter:
        return np.ones(count)
    return 1 + lifter / 2 * np.sin(np.pi * np.arange(count) / lifter)


def liftered_dct_matrix(count: int, size: int, lifter: float) -> Array:
    """The (count, size) matrix that takes log band energies to liftered cepstra."""
    return lifter_weights(count, lifter)[:, None] * dct_matrix(count, size)
