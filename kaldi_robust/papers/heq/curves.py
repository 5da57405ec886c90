"""Rising curves through knots, one for each feature dimension: the forms that an equalising map can take.

`xs` and `ys` are (dim, knots) and never fall along a row. A curve takes a checked float32 (frames, dim) matrix.
"""

from __future__ import annotations

from functools import cache
from math import comb

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Floats, Ints

_LARGEST = float(np.finfo(np.float32).max)
_TILE = 16  # frames
_TAIL = 0.005  # the share of frames at each end that a polynomial ignores, lest outliers take up its range
_LEAST_SLOPE = 0.05  # of a polynomial, relative to its chord
_RIDGE = 1e-4  # settles the coefficients that too few knots leave open


def saturated(values: Array) -> Array:
    """As float32, with the largest finite value in place of an overflow."""
    return np.clip(values, -_LARGEST, _LARGEST).astype(np.float32)


def knot_weights(levels: Array) -> Array:
    """The share of the frames that each knot stands for, given the cumulative probabilities of the knots."""
    return np.diff(np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]]))


@kernel
def _interpolate(
    feats: Floats, frames: int, dim: int, xs: Floats, ys: Floats, knots: int, lows: Ints, result: Floats
) -> None:
    for first in range(0, frames, _TILE):
        count, values, results = min(_TILE, frames - first), feats[first * dim :], result[first * dim :]
        for frame in range(count):
            for d in range(dim):
                lows[frame * dim + d] = d * knots
        # Find the segment that starts at the last knot not above each value. The bisections of a tile advance
        # together: one by itself would wait on each of its own loads.
        size = knots - 1
        while size > 1:
            half = size >> 1
            for n in range(count * dim):
                lows[n] += half * (xs[lows[n] + half] <= values[n])
            size -= half
        for frame in range(count):
            for d in range(dim):
                n, start, end = frame * dim + d, d * knots, (d + 1) * knots - 1
                value, low, high = np.float64(values[n]), lows[n], min(lows[n] + 1, end)
                if value < xs[start] or value > xs[end]:
                    low, high = start, end
                span = np.float64(xs[high]) - xs[low]
                mapped = ys[low] + ((value - xs[low]) / span * (np.float64(ys[high]) - ys[low]) if span > 0 else 0.0)
                results[n] = min(max(mapped, -_LARGEST), _LARGEST)


class PiecewiseLinear:
    """Straight between the knots. Past the outermost it follows the line through both, so it never goes flat."""

    def __init__(self, xs: Array, ys: Array) -> None:
        self._xs, self._ys = np.ascontiguousarray(xs, np.float32), np.ascontiguousarray(ys, np.float32)
        if self._xs.shape != self._ys.shape or not self._xs.size:
            raise InputError("the statistics are inconsistent; make them with HeqStats.estimate")

    def __call__(self, matrix: Array) -> Array:
        dim, knots = self._xs.shape
        if matrix.shape[1:] != (dim,):
            raise ValueError(f"curves for {dim} dimensions do not apply to a matrix of shape {matrix.shape}")
        result = np.empty_like(matrix)
        _interpolate(matrix, len(matrix), dim, self._xs, self._ys, knots, np.empty(_TILE * dim, np.int64), result)
        return result


@cache
def _ramps(order: int) -> Array:
    """Column k has the coefficients of the sum of the Bernstein polynomials above k, which rises from 0 to 1."""
    powers, starts = range(order + 1), range(1, order + 1)
    return np.array(
        [[(-1) ** (n - k) * comb(order, n) * comb(n - 1, k - 1) if n >= k else 0 for k in starts] for n in powers],
        np.float64,
    )


def _fit_rising(u: Array, y: Array, weights: Array, order: int) -> Array:
    """The coefficients of the weighted least-squares polynomial on [0, 1] whose Bernstein coefficients rise."""
    from scipy.optimize import nnls

    basis, weights = np.vander(u, order + 1, increasing=True) @ _ramps(order), weights / weights.sum()
    even = np.full(order, (y[-1] - y[0]) / order)  # the rises of a straight line
    least, root = _LEAST_SLOPE * even, np.sqrt(weights)
    centred = basis - weights @ basis  # which takes the free constant out of the problem
    rises = least + nnls(
        np.vstack([root[:, None] * centred, _RIDGE * np.eye(order)]),
        np.concatenate([root * (y - weights @ y - centred @ least), _RIDGE * (even - least)]),
        maxiter=100 * order,
    )[0]  # fmt: skip
    coefficients = _ramps(order) @ rises
    coefficients[0] = weights @ (y - basis @ rises)
    return coefficients


class RisingPolynomial:
    """A strictly rising polynomial over the bulk of the data, which its tangents continue on both sides."""

    def __init__(self, xs: Array, ys: Array, levels: Array, order: int) -> None:
        weights = knot_weights(levels)
        bulk = np.flatnonzero(np.abs(levels - 0.5) <= 0.5 - _TAIL)
        self._low, self._span = np.zeros(len(xs)), np.ones(len(xs))
        self._coefficients = np.zeros((order + 1, len(xs)))
        for d, (x, y) in enumerate(zip(xs.astype(np.float64), ys.astype(np.float64), strict=True)):
            used = bulk if len(bulk) and x[bulk[0]] < x[bulk[-1]] else slice(None)
            x, y = x[used], y[used]
            if x[0] == x[-1]:
                self._coefficients[0, d] = y[0]
                continue
            self._low[d], self._span[d] = x[0], x[-1] - x[0]
            self._coefficients[:, d] = _fit_rising((x - x[0]) / self._span[d], y, weights[used], order)
        self._end_slopes = self._coefficients[1], np.arange(order + 1) @ self._coefficients

    def __call__(self, matrix: Array) -> Array:
        u = (matrix - self._low) / self._span
        inside = np.clip(u, 0, 1)
        result = np.zeros_like(u)
        for coefficient in self._coefficients[::-1]:
            result *= inside
            result += coefficient
        return saturated(result + (u - inside) * np.where(u < 0, *self._end_slopes))
