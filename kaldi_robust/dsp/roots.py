"""All roots of a block of real polynomials at once, by the Ehrlich-Aberth iteration.

Each estimate z takes the Newton step of p(z) / prod(z - w), where w runs over the other estimates. That keeps
the estimates apart, converges cubically to simple roots, and is the same arithmetic in every lane.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import empty_blocks
from kaldi_robust.dsp.lpc import as_double_blocks
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import DoubleRows, Doubles, Lanes, any_lane, maximum, splat, sqrt, where

_MAX_SWEEPS = 500  # speech takes about 8; a root of multiplicity m gains only 2 / m of its distance in each
_ROUNDING = 4 * 2.0**-53
_LAST_STEP = 1e-8
_TINY = 1e-300
_START_RADIUS = 0.85
_START_TURN = 0.35  # of the angle between two starting points


def _evaluate(a: DoubleRows, degree: int, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The polynomial p and its derivative d at x + iy, by Horner's rule, and the size of the rounding error in p."""
    radius = sqrt(x * x + y * y)
    p_re = a[0]
    size = abs(a[0])
    p_im = d_re = d_im = splat(0, np.float64)
    for n in range(1, degree + 1):
        d_re, d_im = d_re * x + (p_re - d_im * y), d_re * y + (p_im + d_im * x)
        p_re, p_im = p_re * x + (a[n] - p_im * y), p_re * y + p_im * x
        size = size * radius + abs(a[n])
    return p_re, p_im, d_re, d_im, size * _ROUNDING


def _repulsion(re: DoubleRows, im: DoubleRows, degree: int, i: int) -> tuple[Lanes, Lanes]:
    """The sum of 1 / (z[i] - z[j]) over the other estimates."""
    s_re = s_im = splat(0, np.float64)
    for j in range(degree):
        if j != i:
            x, y = re[i] - re[j], im[i] - im[j]
            scale = 1 / (x * x + (y * y + _TINY))
            s_re, s_im = s_re + x * scale, s_im - y * scale
    return s_re, s_im


def _improve(a: DoubleRows, degree: int, i: int, re: DoubleRows, im: DoubleRows, moving: DoubleRows) -> None:
    """One step for estimate i. A lane that has settled stays put, so no frame depends on its neighbours."""
    p_re, p_im, d_re, d_im, noise = _evaluate(a, degree, re[i], im[i])
    s_re, s_im = _repulsion(re, im, degree, i)
    q_re, q_im = d_re - (p_re * s_re - p_im * s_im), d_im - (p_re * s_im + p_im * s_re)
    active = (moving[i] > 0) & (abs(p_re) + abs(p_im) > noise)
    scale = where(active, 1 / maximum(q_re * q_re + q_im * q_im, _TINY), 0)
    step_re, step_im = (p_re * q_re + p_im * q_im) * scale, (p_im * q_re - p_re * q_im) * scale
    re[i], im[i] = re[i] - step_re, im[i] - step_im
    moving[i] = where(abs(step_re) + abs(step_im) > _LAST_STEP, splat(1, np.float64), 0)


@kernel
def _aberth(
    polynomials: DoubleRows, blocks: int, degree: int, start: Doubles, moving: DoubleRows, found: DoubleRows
) -> None:
    """`found` gets each block's real parts, and then its imaginary parts. `moving` is 1 until an estimate settles."""
    for block in range(blocks):
        a = polynomials[block * (degree + 1) :]
        re, im = found[2 * block * degree :], found[(2 * block + 1) * degree :]
        tail = splat(0, np.float64)
        for i in range(degree):
            tail = tail + abs(a[degree - i])  # each trailing zero is a root at the origin, known exactly
            moving[i] = where(tail > 0, splat(1, np.float64), 0)
            re[i], im[i] = moving[i] * start[2 * i], moving[i] * start[2 * i + 1]
        for _ in range(_MAX_SWEEPS):
            settled = True
            for i in range(degree):
                if any_lane(moving[i] > 0):
                    _improve(a, degree, i, re, im, moving)
                    settled = False
            if settled:
                break


@lru_cache(maxsize=8)
def _starting_points(degree: int) -> Array:
    """A ring where poles usually lie. It is turned, since a start symmetric about the real axis would stay so."""
    on_unit_circle = np.exp(2j * np.pi * (np.arange(degree) + _START_TURN) / max(degree, 1))
    return (_START_RADIUS * on_unit_circle).view(np.float64)


def roots(lpc: Array) -> tuple[Array, Array]:
    """The real and imaginary parts of the roots of each predictor, as (blocks, order, LANES), in no set order."""
    lpc = as_double_blocks(lpc)
    blocks = len(lpc)
    degree = lpc.shape[1] - 1
    found = empty_blocks(blocks, 2 * degree, np.float64)
    moving = empty_blocks(1, degree, np.float64)
    _aberth(lpc, blocks, degree, _starting_points(degree), moving, found)
    return found[:, :degree], found[:, degree:]
