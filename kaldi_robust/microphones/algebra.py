"""Complex linear algebra for many frequency bins at once. The lanes of a row are 16 neighbouring bins.

Spectra are (groups of bins, frames, channels, 2, LANES), with the real parts before the imaginary ones. Matrices are
(groups of bins, rows, columns, 2, LANES). A *tap* is a channel some frames ago.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import empty_blocks
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, FloatRows, Ints, Lanes, maximum, splat, sqrt, where

UNUSED = 1e12
"""A loading of this many times its diagonal keeps a tap out of the result of `solve`."""

_TILE_ROWS = 256  # of the spectra, which then stay in the first-level cache
_LEAST_PIVOT = 1e-6  # of the diagonal; rounding errors lie under this
_TINY = 1e-30


class Tap(NamedTuple):
    age: int
    channel: int


def unset_array(*shape: int) -> Array:
    return empty_blocks(1, 2 * math.prod(shape)).reshape(*shape, 2, LANES)


def new_array(*shape: int) -> Array:
    """Complex zeros for each lane."""
    array = unset_array(*shape)
    array[...] = 0
    return array


@kernel
def _mean_power(spectra: FloatRows, groups: int, length: int, first: int, channels: int, result: FloatRows) -> None:
    for group in range(groups):
        for t in range(first, length):
            frame = spectra[2 * (group * length + t) * channels :]
            total = splat(0, np.float32)
            for n in range(2 * channels):
                total = total + frame[n] * frame[n]
            result[group * (length - first) + t - first] = total * (1 / channels)


def mean_power(spectra: Array, first: int = 0) -> Array:
    """The mean power over the channels, as (groups, frames, LANES), from that frame on."""
    groups, length, channels = spectra.shape[:3]
    _offsets(spectra, [Tap(0, 0)], first, length)
    result = empty_blocks(groups, length - first)
    _mean_power(np.ascontiguousarray(spectra), groups, length, first, channels, result)
    return result


def _offsets(spectra: Array, taps: Sequence[Tap], first: int, stop: int) -> Array:
    """Where each tap lies, in rows from the start of a frame. It checks all that a kernel reads of the spectra."""
    _, frames, channels, *rest = spectra.shape
    inside = all(0 <= age <= first and 0 <= channel < channels for age, channel in taps)
    if not (taps and inside and first <= stop <= frames and rest == [2, LANES]):
        raise ValueError(f"the taps do not lie within frames {first} to {stop} of spectra of shape {spectra.shape}")
    return np.array([2 * (channel - age * channels) for age, channel in taps], np.int64)


def _add_pair(
    x: FloatRows, weights: FloatRows, frames: int, stride: int, i: int, j: int, k: int, both: bool, sums: FloatRows
) -> None:
    """Add the weighted sums of x[i] conj(x[j]) and of x[i] conj(x[k]) to four rows, or only the first to two."""
    a = b = c = d = splat(0, np.float32)
    for t in range(frames):
        frame = x[t * stride :]
        real, imag = frame[i] * weights[t], frame[i + 1] * weights[t]
        a = a + real * frame[j] + imag * frame[j + 1]
        b = b + imag * frame[j] - real * frame[j + 1]
        c = c + real * frame[k] + imag * frame[k + 1]
        d = d + imag * frame[k] - real * frame[k + 1]
    sums[0], sums[1] = sums[0] + a, sums[1] + b
    if both:
        sums[2], sums[3] = sums[2] + c, sums[3] + d


class _Span(NamedTuple):
    """The frames that a kernel works on."""

    groups: int
    length: int
    """The number of frames in the spectra."""
    stride: int
    """The rows of one frame."""
    first: int
    frames: int


@kernel
def _correlate(
    spectra: FloatRows, span: _Span, weights: FloatRows, offsets: Ints, rows: int, columns: int, sums: FloatRows
) -> None:
    tile = max(_TILE_ROWS // span.stride, 16)
    for group in range(span.groups):
        matrix = sums[2 * group * rows * columns :]
        for part in range((span.frames + tile - 1) // tile):
            x = spectra[(group * span.length + span.first + part * tile) * span.stride :]
            w = weights[group * span.frames + part * tile :]
            count = min(tile, span.frames - part * tile)
            for i in range(rows):
                last = min(i, columns - 1)
                for j in range(0, last + 1, 2):
                    k = min(j + 1, last)
                    target = matrix[2 * (i * columns + j) :]
                    _add_pair(x, w, count, span.stride, offsets[i], offsets[j], offsets[k], k > j, target)


def correlate(spectra: Array, weights: Array, taps: Sequence[Tap], first: int, sums: Array) -> None:
    """Add to row i and column j of `sums`, for j ≤ i, the sum over frames of weight * tap i * conj(tap j).

    `weights` is (groups, frames, LANES), for the frames from `first` on. `sums` may have fewer columns than taps.
    """
    groups, frames = weights.shape[:2]
    offsets = _offsets(spectra, taps, first, first + frames)
    columns = sums.shape[2]
    if weights.shape != (len(spectra), frames, LANES) or sums.shape != (groups, len(taps), columns, 2, LANES):
        raise ValueError(f"weights {weights.shape} and sums {sums.shape} do not fit spectra {spectra.shape}")
    span = _Span(groups, spectra.shape[1], 2 * spectra.shape[2], first, frames)
    _correlate(spectra, span, np.ascontiguousarray(weights, np.float32), offsets, len(taps), columns, sums)


@kernel
def _covariances(
    spectra: FloatRows, count: int, frames: int, channels: int, first: FloatRows, second: FloatRows, results: FloatRows
) -> None:
    zero = splat(0, np.float32)
    for index in range(count):
        x = spectra[2 * index * frames * channels :]
        u, v = first[index * frames :], second[index * frames :]
        upper = results[4 * index * channels * channels :]
        lower = upper[2 * channels * channels :]
        for i in range(0, 2 * channels, 2):
            for j in range(0, i + 2, 2):
                a = b = c = d = zero
                for t in range(frames):
                    frame = x[2 * t * channels :]
                    real = frame[i] * frame[j] + frame[i + 1] * frame[j + 1]
                    imag = frame[i + 1] * frame[j] - frame[i] * frame[j + 1]
                    a, b = a + real * u[t], b + imag * u[t]
                    c, d = c + real * v[t], d + imag * v[t]
                at, mirrored = i * channels + j, j * channels + i
                upper[mirrored], upper[mirrored + 1] = a, zero - b
                lower[mirrored], lower[mirrored + 1] = c, zero - d
                upper[at], upper[at + 1] = a, b
                lower[at], lower[at + 1] = c, d


def covariances(spectra: Array, first: Array, second: Array) -> Array:
    """The sums over frames of weight * channel i * conj(channel j): those with the `first` weights above the others."""
    count, frames, channels, *rest = spectra.shape
    if rest != [2, LANES] or not first.shape == second.shape == (count, frames, LANES):
        raise ValueError(f"weights {first.shape} and {second.shape} do not fit spectra {spectra.shape}")
    first, second = (np.ascontiguousarray(weights, np.float32) for weights in (first, second))
    results = unset_array(count, 2 * channels, channels)
    _covariances(np.ascontiguousarray(spectra), count, frames, channels, first, second, results)
    return results


def _dot(a: FloatRows, b: FloatRows, count: int) -> tuple[Lanes, Lanes]:
    """The sum of a conj(b)."""
    rr = ii = ir = ri = splat(0, np.float32)
    for n in range(0, 2 * count, 2):
        rr, ii = rr + a[n] * b[n], ii + a[n + 1] * b[n + 1]
        ir, ri = ir + a[n + 1] * b[n], ri + a[n] * b[n + 1]
    return rr + ii, ir - ri


@kernel
def _solve(
    matrices: FloatRows, count: int, rows: int, columns: int, loading: FloatRows, work: FloatRows, results: FloatRows
) -> None:
    """Cholesky's A = L L*, row by row. The same steps turn each row b below A into z with z L* = b; then x L = z.

    The diagonal of `work` holds reciprocals. They are 0 where a tap adds nothing to those before it.
    """
    for index in range(count):
        matrix = matrices[2 * index * rows * columns :]
        for i in range(rows):
            given = matrix[2 * i * columns :]
            if i < columns:
                row = work[2 * i * columns :]
            else:
                row = results[2 * (index * (rows - columns) + i - columns) * columns :]
            for j in range(min(i, columns)):
                other = work[2 * j * columns :]
                real, imag = _dot(row, other, j)
                reciprocal = other[2 * j]
                row[2 * j] = (given[2 * j] - real) * reciprocal
                row[2 * j + 1] = (given[2 * j + 1] - imag) * reciprocal
            if i < columns:
                whole = given[2 * i] + loading[index * columns + i]
                pivot = whole - _dot(row, row, i)[0]
                row[2 * i] = where(pivot > _LEAST_PIVOT * whole + _TINY, 1 / sqrt(maximum(pivot, _TINY)), 0.0)
                continue
            for j in range(columns - 1, -1, -1):
                other = work[2 * j * columns :]
                real, imag = row[2 * j] * other[2 * j], row[2 * j + 1] * other[2 * j]
                row[2 * j], row[2 * j + 1] = real, imag
                for k in range(0, 2 * j, 2):
                    row[k] = row[k] - real * other[k] + imag * other[k + 1]
                    row[k + 1] = row[k + 1] - real * other[k + 1] - imag * other[k]


def diagonal(matrices: Array) -> Array:
    """The real parts of the diagonals, as (count, columns, LANES)."""
    columns = np.arange(matrices.shape[2])
    return np.asarray(matrices[:, columns, columns, 0])


def solve(matrices: Array, loading: Array) -> Array:
    """X with X (A + loading) = B. Each matrix is the lower half of a Hermitian A, and then the rows of B.

    `loading` is added to the diagonal. Where A is singular, the taps that add nothing get 0.
    """
    count, rows, columns, *rest = matrices.shape
    if rows <= columns or rest != [2, LANES] or loading.shape != (count, columns, LANES):
        raise ValueError(f"matrices {matrices.shape} and a loading {loading.shape} are not equations")
    results = new_array(count, rows - columns, columns)
    loading = np.ascontiguousarray(loading, np.float32)
    _solve(matrices, count, rows, columns, loading, new_array(columns, columns), results)
    return results


@kernel
def _combine(
    spectra: FloatRows, span: _Span, filters: FloatRows, offsets: Ints, outputs: int, taps: int, results: FloatRows
) -> None:
    for group in range(span.groups):
        for t in range(span.frames):
            x = spectra[(group * span.length + span.first + t) * span.stride :]
            for output in range(outputs):
                f = filters[2 * (group * outputs + output) * taps :]
                rr = ii = ir = ri = splat(0, np.float32)
                for n in range(taps):
                    real, imag = x[offsets[n]], x[offsets[n] + 1]
                    rr, ii = rr + f[2 * n] * real, ii + f[2 * n + 1] * imag
                    ir, ri = ir + f[2 * n + 1] * real, ri + f[2 * n] * imag
                target = results[2 * ((group * span.frames + t) * outputs + output) :]
                target[0], target[1] = rr - ii, ir + ri


def combine(spectra: Array, filters: Array, taps: Sequence[Tap], first: int, stop: int) -> Array:
    """The spectra of those frames, with a channel for each row of `filters`: the sum of its products with the taps."""
    offsets = _offsets(spectra, taps, first, stop)
    groups, outputs = filters.shape[:2]
    if filters.shape != (len(spectra), outputs, len(taps), 2, LANES):
        raise ValueError(f"filters of shape {filters.shape} do not fit {len(taps)} taps of spectra {spectra.shape}")
    results = unset_array(groups, stop - first, outputs)
    span = _Span(groups, spectra.shape[1], 2 * spectra.shape[2], first, stop - first)
    _combine(spectra, span, np.ascontiguousarray(filters), offsets, outputs, len(taps), results)
    return results


@kernel
def _square(matrices: FloatRows, count: int, size: int, results: FloatRows) -> None:
    for index in range(count):
        a = matrices[2 * index * size * size :]
        result = results[2 * index * size * size :]
        trace = splat(0, np.float32)
        for i in range(size):
            trace = trace + a[2 * (i * size + i)]
        scale = where(trace > _TINY, 1 / maximum(trace, _TINY), 0.0)
        for i in range(size):
            for j in range(size):
                real = imag = splat(0, np.float32)
                for k in range(size):
                    left, right = a[2 * (i * size + k) :], a[2 * (k * size + j) :]
                    left_real, left_imag = left[0] * scale, left[1] * scale
                    real = real + left_real * right[0] - left_imag * right[1]
                    imag = imag + left_real * right[1] + left_imag * right[0]
                result[2 * (i * size + j)], result[2 * (i * size + j) + 1] = real * scale, imag * scale


def square(matrices: Array) -> Array:
    """The square of each matrix over the real part of its trace, or 0 where that is not positive."""
    count, size = matrices.shape[:2]
    if matrices.shape != (count, size, size, 2, LANES):
        raise ValueError(f"matrices of shape {matrices.shape} are not square")
    results = unset_array(count, size, size)
    _square(matrices, count, size, results)
    return results
