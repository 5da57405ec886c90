"""The normalised cross-correlation function (NCCF) of each frame with itself at a lag: section 2.2 of the paper."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks, from_blocks, gather_block, to_blocks
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.features.pitch.options import PitchOptions, single
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, DoubleRows, FloatRows, Floats, convert, maximum, splat, sqrt, where

_LAGS_AT_ONCE = 4


class _Frames(NamedTuple):
    number: int
    stride: int
    window: int
    first_lag: int
    lags: int


def _products(x: FloatRows, frames: _Frames, products: FloatRows) -> None:
    for n in range(0, frames.lags, _LAGS_AT_ONCE):
        y = x[frames.first_lag + n :]
        a = b = c = d = splat(0, np.float32)
        for i in range(frames.window):
            a, b, c, d = a + x[i] * y[i], b + x[i] * y[i + 1], c + x[i] * y[i + 2], d + x[i] * y[i + 3]
        products[n], products[n + 1], products[n + 2], products[n + 3] = a, b, c, d


@kernel
def _correlate(
    samples: Floats,
    frames: _Frames,
    ballasts: FloatRows,
    x: FloatRows,
    sums: DoubleRows,
    free: FloatRows,
    held: FloatRows,
) -> None:
    """`x` and `sums` are scratch. Energies are doubles, since each is a difference, and their products are large."""
    span = frames.window + frames.first_lag + frames.lags - 1
    products = x[span + _LAGS_AT_ONCE :]
    for first in range(0, frames.number, LANES):
        block, mean = first // LANES, splat(0, np.float32)
        gather_block(x, samples[first * frames.stride :], span, frames.stride, frames.number - first)
        for i in range(frames.window):
            mean = mean + x[i]
        mean, sums[0] = mean / frames.window, splat(0, np.float64)
        for i in range(span):
            x[i] = x[i] - mean
            sums[i + 1] = sums[i] + convert(x[i], np.float64) * convert(x[i], np.float64)
        _products(x, frames, products)
        own, norms, total = sums[frames.window], sums[frames.first_lag :], splat(0, np.float64)
        for n in range(frames.lags):
            norms[n] = own * maximum(norms[n + frames.window] - norms[n], 0.0)
            total = total + norms[n]
        used, revised = convert(ballasts[2 * block], np.float64), convert(ballasts[2 * block + 1], np.float64)
        used, revised, total = used * used, revised * revised, total / frames.lags
        scale = convert(
            where(revised + total > 0, sqrt((used + total) / maximum(revised + total, 1e-300)), 1.0), np.float32
        )
        for n in range(frames.lags):
            bare, loaded = convert(sqrt(norms[n]), np.float32), convert(sqrt(norms[n] + used), np.float32)
            free[block * frames.lags + n] = where(bare > 0, products[n] / maximum(bare, 1e-37), 0.0)
            held[block * frames.lags + n] = where(loaded > 0, products[n] / maximum(loaded, 1e-37), 0.0) * scale


class Interpolation(NamedTuple):
    """From the whole lags to those of the pitches, by a windowed sinc."""

    weights: Array
    on_blocks: FilterBank
    """With more rows, up to a multiple of LANES."""


@lru_cache(maxsize=4)
def interpolation(options: PitchOptions) -> Interpolation:
    rate, width = single(options.resample_frequency), options.upsample_filter_width
    distances = (options.lags.astype(np.float64) * rate)[:, None] - np.array(options.measured)
    weights = np.where(np.abs(distances) < width, 0.5 + 0.5 * np.cos(np.pi * distances / width), 0) * np.sinc(distances)
    return Interpolation(weights.astype(np.float32), FilterBank(np.pad(weights, ((0, -len(weights) % LANES), (0, 0)))))


def correlations(samples: Array, stride: int, ballasts: Array, options: PitchOptions) -> tuple[Array, Array]:
    """Of frames that start `stride` apart: the plain NCCF at the whole lags, and the one with ballast at the pitches.

    `ballasts` has two columns of square roots: the ballast of each frame, and the one that it is then scaled to.
    """
    count, lags = len(ballasts), len(options.measured)
    if len(samples) < (count - 1) * stride + options.span or stride < 0:
        raise ValueError(f"{len(samples)} samples do not hold {count} frames")
    frames = _Frames(count, stride, options.window, options.measured.start, lags)
    work, sums = empty_blocks(1, options.span + lags + 2 * _LAGS_AT_ONCE), empty_blocks(1, options.span + 1, np.float64)
    free, held = empty_blocks(count_blocks(count), lags), empty_blocks(count_blocks(count), lags)
    work[0, options.span :] = 0
    _correlate(samples, frames, to_blocks(ballasts), work, sums, free, held)
    fits = interpolation(options).on_blocks(held)
    return from_blocks(free, np.empty((count, lags), np.float32)), from_blocks(
        fits, np.empty((count, fits.shape[1]), np.float32)
    )
