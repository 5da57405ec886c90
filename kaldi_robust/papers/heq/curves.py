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
_TILE = 16  # frames whose segments are searched together
_TAIL = 0.005  # the share of frames at each end that a polynomial ignores, lest outliers take up its range
_LEAST_SLOPE = 0.05  # of a polynomial, relative to its chord
_RIDGE = 1e-4  # settles the coefficients that too few knots leave open


def saturated(values: Array) -> Array:
    """As float32, with the largest finite value in place of an overflow."""
    return np.clip(values, -_LARGEST, _LARGEST).astype(np.float32)


def knot_weights(levels: Array) -> Array:
    """The share of the frames that each knot stands for, given the cumulative probabilities of the knots."""
    return np.diff(np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]]))


def _find_segments(lows: Ints, values: Floats, frames: int, dim: int, xs: Floats, knots: int) -> None:
    """For each value, the place in `xs` of the last knot that is not above it and that starts a segment.

    The bisections advance together: one by itself would wait on each of its own loads.
    """
    for frame in range(frames):
        for d in range(dim):
            lows[frame * dim + d] = d * knots
    size = knots - 1
    while size > 1:
        half = size >> 1
        for n in range(frames * dim):
            lows[n] += half * (xs[lows[n] + half] <= values[n])  # a product, as a branch would be mispredicted
        size -= half


def _on_line(value: float, xs: Floats, ys: Floats, low: int, high: int) -> float:
    """The height at `value` of the line through the knots `low` and `high`."""
    span = np.float64(xs[high]) - xs[low]
    rise = (value - xs[low]) / span * (np.float64(ys[high]) - ys[low]) if span > 0 else 0.0
    return ys[low] + rise


@kernel
def _interpolate(
    feats: Floats, frames: int, dim: int, xs: Floats, ys: Floats, knots: int, lows: Ints, result: Floats
) -> None:
    """Follow each column's curve. `lows` is room for the segments of one tile of frames."""
    for first in range(0, frames, _TILE):
        count = min(_TILE, frames - first)
        values = feats[first * dim :]
        results = result[first * dim :]
        _find_segments(lows, values, count, dim, xs, knots)
        for frame in range(count):
            for d in range(dim):
                n = frame * dim + d
                value = np.float64(values[n])
                start, end = d * knots, (d + 1) * knots - 1
                low, high = lows[n], min(lows[n] + 1, end)
                if value < xs[start] or value > xs[end]:
                    low, high = start, end
                results[n] = min(max(_on_line(value, xs, ys, low, high), -_LARGEST), _LARGEST)


class PiecewiseLinear:
    """Straight between the knots. Past the outermost it follows the line through both, so it never goes flat."""

    def __init__(self, xs: Array, ys: Array) -> None:
        self._xs = np.ascontiguousarray(xs, np.float32)
        self._ys = np.ascontiguousarray(ys, np.float32)
        if self._xs.shape != self._ys.shape or not self._xs.size:
            raise InputError("the statistics are inconsistent; make them with HeqStats.estimate")

    def __call__(self, matrix: Array) -> Array:
        dim, knots = self._xs.shape
        if matrix.shape[1:] != (dim,):
            raise ValueError(f"curves for {dim} dimensions do not apply to a matrix of shape {matrix.shape}")
        result = np.empty_like(matrix)
        lows = np.empty(_TILE * dim, np.int64)
        _interpolate(matrix, len(matrix), dim, self._xs, self._ys, knots, lows, result)
        return result


@cache
def _ramps(order: int) -> Array:
    """Column k has the coefficients of the sum of the Bernstein polynomials above k, which rises from 0 to 1."""
    ramps = np.zeros((order + 1, order))
    for start in range(1, order + 1):
        for power in range(start, order + 1):
            ramps[power, start - 1] = (-1) ** (power - start) * comb(order, power) * comb(power - 1, start - 1)
    return ramps


def _fit_rising(u: Array, y: Array, weights: Array, order: int) -> Array:
    """The coefficients of the weighted least-squares polynomial on [0, 1] whose Bernstein coefficients rise.

    It is a constant plus a sum of `_ramps`. The rise of each is the least allowed one, plus an unknown that is not
    negative.
    """
    from scipy.optimize import nnls

    weights = weights / weights.sum()
    basis = np.vander(u, order + 1, increasing=True) @ _ramps(order)
    centred = basis - weights @ basis  # which takes the free constant out of the problem
    even = np.full(order, (y[-1] - y[0]) / order)  # the rises of a straight line
    least = _LEAST_SLOPE * even
    root = np.sqrt(weights)
    design = np.vstack([root[:, None] * centred, _RIDGE * np.eye(order)])
    wanted = np.concatenate([root * (y - weights @ y - centred @ least), _RIDGE * (even - least)])
    excess, _ = nnls(design, wanted, maxiter=100 * order)
    rises = least + excess
    coefficients = _ramps(order) @ rises
    coefficients[0] = weights @ (y - basis @ rises)
    return coefficients


class RisingPolynomial:
    """A strictly rising polynomial over the bulk of the data, which its tangents continue on both sides.

    Its variable u runs from 0 to 1 over that bulk.
    """

    def __init__(self, xs: Array, ys: Array, levels: Array, order: int) -> None:
        dim = len(xs)
        weights = knot_weights(levels)
        bulk = np.flatnonzero(np.abs(levels - 0.5) <= 0.5 - _TAIL)
        self._low = np.zeros(dim)
        self._span = np.ones(dim)
        self._coefficients = np.zeros((order + 1, dim))
        for d in range(dim):
            bulk_varies = len(bulk) and xs[d, bulk[0]] < xs[d, bulk[-1]]
            used = bulk if bulk_varies else slice(None)
            x = xs[d, used].astype(np.float64)
            y = ys[d, used].astype(np.float64)
            if x[0] == x[-1]:
                self._coefficients[0, d] = y[0]
                continue
            self._low[d] = x[0]
            self._span[d] = x[-1] - x[0]
            self._coefficients[:, d] = _fit_rising((x - x[0]) / self._span[d], y, weights[used], order)
        self._slope_at_0 = self._coefficients[1]
        self._slope_at_1 = np.arange(order + 1) @ self._coefficients

    def __call__(self, matrix: Array) -> Array:
        u = (matrix - self._low) / self._span
        inside = np.clip(u, 0, 1)
        result = np.zeros_like(u)
        for coefficient in self._coefficients[::-1]:
            result *= inside
            result += coefficient
        return saturated(result + (u - inside) * np.where(u < 0, self._slope_at_0, self._slope_at_1))
