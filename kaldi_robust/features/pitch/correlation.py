"""The normalised cross-correlation function (NCCF) of each frame with itself at a lag: section 2.2 of the paper."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks, gather_block, to_blocks, to_matrix
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import single
from kaldi_robust.dsp.resample import hann_taper
from kaldi_robust.features.pitch.options import PitchOptions
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, DoubleRows, FloatRows, Floats, Lanes, convert, maximum, splat, sqrt, where

_LAGS_AT_ONCE = 4
# These keep a division finite in the lanes whose result is not used.
_TINY_FLOAT = 1e-37
_TINY_DOUBLE = 1e-300


class _Frames(NamedTuple):
    """`number` frames that start `stride` samples apart, each of `window` samples, at `lags` lags from `first_lag`."""

    number: int
    stride: int
    window: int
    first_lag: int
    lags: int


def _centre(x: FloatRows, window: int, span: int, energies: DoubleRows) -> None:
    """Subtract the window's mean from all `span` samples. `energies[i]` gets the energy of the first i of them."""
    mean = splat(0, np.float32)
    for i in range(window):
        mean = mean + x[i]
    mean = mean / window
    energies[0] = splat(0, np.float64)
    for i in range(span):
        x[i] = x[i] - mean
        sample = convert(x[i], np.float64)
        energies[i + 1] = energies[i] + sample * sample


def _products(x: FloatRows, frames: _Frames, products: FloatRows) -> None:
    """The inner product of the window with itself at each lag. Up to three spare lags are computed too."""
    for n in range(0, frames.lags, _LAGS_AT_ONCE):
        y = x[frames.first_lag + n :]
        a = b = c = d = splat(0, np.float32)
        for i in range(frames.window):
            a = a + x[i] * y[i]
            b = b + x[i] * y[i + 1]
            c = c + x[i] * y[i + 2]
            d = d + x[i] * y[i + 3]
        products[n], products[n + 1], products[n + 2], products[n + 3] = a, b, c, d


def _energy_products(energies: DoubleRows, frames: _Frames) -> Lanes:
    """Overwrite `energies[first_lag + n]` by the window's energy times its energy at lag n, and return their mean."""
    own = energies[frames.window]
    lagged = energies[frames.first_lag :]
    total = splat(0, np.float64)
    for n in range(frames.lags):
        lagged[n] = own * maximum(lagged[n + frames.window] - lagged[n], 0.0)
        total = total + lagged[n]
    return total / frames.lags


def _revision_factor(ballast: Lanes, revised_ballast: Lanes, mean_product: Lanes) -> Lanes:
    """The one factor by which Kaldi takes a frame's NCCF, at every lag, from one ballast to another."""
    revised = revised_ballast + mean_product
    factor = sqrt((ballast + mean_product) / maximum(revised, _TINY_DOUBLE))
    return convert(where(revised > 0, factor, 1.0), np.float32)


def _normalised(product: Lanes, energy_product: Lanes) -> Lanes:
    """An inner product over the root of a product of energies, or 0 where there is no energy."""
    norm = convert(sqrt(energy_product), np.float32)
    return where(norm > 0, product / maximum(norm, _TINY_FLOAT), 0.0)


@kernel
def _correlate(
    samples: Floats,
    frames: _Frames,
    ballast_roots: FloatRows,
    x: FloatRows,
    energies: DoubleRows,
    plain: FloatRows,
    ballasted: FloatRows,
) -> None:
    """Fill blocks of the NCCF at the whole lags: `plain` without ballast, and `ballasted` with it.

    `x` and `energies` are scratch. Energies are doubles, since each is a difference, and their products are large.
    """
    span = frames.window + frames.first_lag + frames.lags - 1
    products = x[span + _LAGS_AT_ONCE :]
    energy_products = energies[frames.first_lag :]
    for first in range(0, frames.number, LANES):
        block = first // LANES
        gather_block(x, samples[first * frames.stride :], span, frames.stride, frames.number - first)
        _centre(x, frames.window, span, energies)
        _products(x, frames, products)
        mean_product = _energy_products(energies, frames)
        root = convert(ballast_roots[2 * block], np.float64)
        revised_root = convert(ballast_roots[2 * block + 1], np.float64)
        ballast = root * root
        revision = _revision_factor(ballast, revised_root * revised_root, mean_product)
        for n in range(frames.lags):
            plain[block * frames.lags + n] = _normalised(products[n], energy_products[n])
            ballasted[block * frames.lags + n] = _normalised(products[n], energy_products[n] + ballast) * revision


class Interpolation(NamedTuple):
    """The windowed sinc that takes the NCCF from the whole lags to the lags of the pitches."""

    weights: Array
    """(pitches, whole lags)."""
    on_blocks: FilterBank
    """The same weights, with rows of zeros up to a multiple of LANES."""


@lru_cache(maxsize=4)
def interpolation(options: PitchOptions) -> Interpolation:
    pitch_lags = options.lags.astype(np.float64) * single(options.resample_frequency)  # in samples
    distances = pitch_lags[:, None] - np.array(options.whole_lags)
    weights = hann_taper(distances, options.upsample_filter_width) * np.sinc(distances)
    spare_rows = -len(weights) % LANES
    return Interpolation(weights.astype(np.float32), FilterBank(np.pad(weights, ((0, spare_rows), (0, 0)))))


def correlations(samples: Array, stride: int, ballasts: Array, options: PitchOptions) -> tuple[Array, Array]:
    """Two matrices for frames that start `stride` apart: the plain NCCF, and the NCCF with ballast.

    The first has a column for each whole lag. The second has one for each pitch, and more up to a multiple of LANES.
    `ballasts` has two columns of square roots: the ballast of each frame, and the one that it is then scaled to.
    """
    count = len(ballasts)
    lags = len(options.whole_lags)
    if len(samples) < (count - 1) * stride + options.span or stride < 0:
        raise ValueError(f"{len(samples)} samples do not hold {count} frames")
    frames = _Frames(number=count, stride=stride, window=options.window, first_lag=options.whole_lags.start, lags=lags)
    work = empty_blocks(1, options.span + lags + 2 * _LAGS_AT_ONCE)
    work[0, options.span :] = 0  # the spare lags read past the frame
    energies = empty_blocks(1, options.span + 1, np.float64)
    plain = empty_blocks(count_blocks(count), lags)
    ballasted = empty_blocks(count_blocks(count), lags)
    _correlate(samples, frames, to_blocks(ballasts), work, energies, plain, ballasted)
    at_pitches = interpolation(options).on_blocks(ballasted)
    return to_matrix(plain, count), to_matrix(at_pitches, count)
