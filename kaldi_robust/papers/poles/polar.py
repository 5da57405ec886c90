"""Predictors as poles in polar form, and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lpc import as_double_blocks
from kaldi_robust.dsp.roots import roots
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, DoubleRows

_LEAST_IMAGINARY = 1e-7  # rounding splits a double real root by about 1e-8


class Poles(NamedTuple):
    """Blocks of poles. A row that a frame does not need has a pole at the origin, which is a factor of 1."""

    angles: Array
    """order // 2 rows: the upper pole of each conjugate pair, rising from 0 to pi. Unused rows come last."""
    radii: Array
    """The radii of those poles."""
    reals: Array
    """order rows: the real poles."""


def find_poles(lpc: Array) -> Poles:
    """The poles of 1 / A(z), from blocks of its coefficients."""
    re, im = roots(lpc)
    pairs = re.shape[1] // 2
    # NumPy sorts complex numbers by their real parts first, which lets one value carry another along.
    from_top = np.sort(-im + 1j * re, axis=1)
    re, im = from_top.imag, -from_top.real
    # Rounding need not scatter a repeated real root symmetrically, so a pair needs a pole on each side.
    is_upper = (im > _LEAST_IMAGINARY) & (im[:, ::-1] < -_LEAST_IMAGINARY)
    is_lower = is_upper[:, ::-1]
    reals = np.where(is_upper | is_lower, 0, re)

    re, im = re[:, :pairs], im[:, :pairs]
    angles = np.arctan2(im, re)
    radii = np.sqrt(re * re + im * im)
    by_angle = np.sort(np.where(is_upper[:, :pairs], angles + 1j * radii, np.pi), axis=1)
    return Poles(angles=by_angle.real.copy(), radii=by_angle.imag.copy(), reals=reals)


@kernel
def _multiply_out(
    cosines: DoubleRows, radii: DoubleRows, reals: DoubleRows, blocks: int, order: int, lpc: DoubleRows
) -> None:
    """Fill `lpc` with the product of 1 - 2 r cos(angle) / z + r² / z² for each pair and 1 - p / z for each real p."""
    pairs = order // 2
    for block in range(blocks):
        a = lpc[block * (order + 1) :]
        a[0] = 1
        for n in range(1, order + 1):
            a[n] = 0
        for k in range(block * pairs, (block + 1) * pairs):
            linear = -2 * radii[k] * cosines[k]
            square = radii[k] * radii[k]
            for n in range(order, 1, -1):
                a[n] = a[n] + linear * a[n - 1] + square * a[n - 2]
            a[1] = a[1] + linear
        for k in range(block * order, (block + 1) * order):
            for n in range(order, 0, -1):
                a[n] = a[n] - reals[k] * a[n - 1]


def checked_poles(poles: Poles) -> Poles:
    """The poles as kernels take them."""
    reals = as_double_blocks(poles.reals)
    shape = (len(reals), reals.shape[1] // 2, LANES)
    if not poles.angles.shape == poles.radii.shape == shape:
        raise ValueError(f"expected pairs of shape {shape}, not {poles.angles.shape} and {poles.radii.shape}")
    return Poles(np.ascontiguousarray(poles.angles, np.float64), np.ascontiguousarray(poles.radii, np.float64), reals)


def predictor(poles: Poles) -> Array:
    """A(z) = prod(1 - p / z) over the poles: the inverse of `find_poles`."""
    angles, radii, reals = checked_poles(poles)
    blocks, order, _ = reals.shape
    lpc = np.empty((blocks, order + 1, LANES))
    _multiply_out(np.cos(angles), radii, reals, blocks, order, lpc)
    return lpc


def by_frame(blocks: Array, frames: int) -> Array:
    """The first frames of some blocks as a (frames, rows) matrix of their own type."""
    return blocks.transpose(0, 2, 1).reshape(len(blocks) * LANES, blocks.shape[1])[:frames]
