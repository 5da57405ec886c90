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
    """The poles of 1 / A(z)."""
    re, im = roots(lpc)
    order = re.shape[1]
    # NumPy sorts complex numbers by their real parts first, which lets one value carry another along.
    ranked = np.sort(-im + 1j * re, axis=1)
    re, im = ranked.imag, -ranked.real
    # Rounding need not scatter a repeated real root symmetrically, so a pair needs a pole on each side.
    paired = (im > _LEAST_IMAGINARY) & (im[:, ::-1] < -_LEAST_IMAGINARY)
    reals = np.where(paired | paired[:, ::-1], 0, re)
    re, im, paired = re[:, : order // 2], im[:, : order // 2], paired[:, : order // 2]
    polar = np.sort(np.where(paired, np.arctan2(im, re) + 1j * np.sqrt(re * re + im * im), np.pi), axis=1)
    return Poles(polar.real.copy(), polar.imag.copy(), reals)


@kernel
def _multiply_out(
    cosines: DoubleRows, radii: DoubleRows, reals: DoubleRows, blocks: int, order: int, lpc: DoubleRows
) -> None:
    pairs = order // 2
    for block in range(blocks):
        a = lpc[block * (order + 1) :]
        a[0] = 1
        for n in range(1, order + 1):
            a[n] = 0
        for k in range(block * pairs, (block + 1) * pairs):
            linear, square = -2 * radii[k] * cosines[k], radii[k] * radii[k]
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
