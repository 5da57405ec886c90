"""The maps of sections 3.1 and 3.2 of Huerta and Stern, as piecewise-linear curves.

A curve is (rows, 2): a row (slope, offset), then rows (knot, change of slope), each of which adds
change * max(x - knot, 0). A line is a curve's first row.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.native.lanes import Doubles, Lanes, maximum

IDENTITY_LINE = (1, 0)
_STEEPEST = 5.0  # a steady tone has almost no spread, and a line through it would magnify rounding errors


def follow(curve: Doubles, rows: int, x: Lanes) -> Lanes:
    """In a kernel: the curve's value at x."""
    y = curve[0] * x + curve[1]
    for j in range(1, rows):
        y = y + curve[2 * j + 1] * maximum(x - curve[2 * j], 0)
    return y


def identity_curves(pairs: int, rows: int = 1) -> Array:
    """(pairs, rows, 2) curves that change nothing."""
    curves = np.zeros((pairs, rows, 2))
    curves[:, 0] = IDENTITY_LINE
    return curves


def _curve_through(xs: Array, ys: Array, end: float) -> Array:
    """The curve through (0, 0), each (x, y) and (end, end). The xs rise strictly between 0 and `end`."""
    slopes = np.diff(np.concatenate([[0], ys, [end]])) / np.diff(np.concatenate([[0], xs, [end]]))
    bends = np.stack([xs, np.diff(slopes)], axis=1)
    return np.concatenate([[[slopes[0], 0]], bends])


def lines_through(xs: Array, ys: Array, rise: Array, run: Array) -> Array:
    """A line through each (x, y) with the slope rise / run, as (formants, 2). Without a run, the slope is 1."""
    slopes = np.minimum(np.divide(rise, run, out=np.ones_like(run), where=run > 0), _STEEPEST)
    return np.stack([slopes, ys - slopes * xs], axis=1)


def angle_curve(means: Array, clean_means: Array) -> Array:
    """Section 3.1: the curve that takes each formant's mean angle f_k to the clean one g_k. It keeps 0 and pi."""
    return _curve_through(means, clean_means, np.pi)


def regression_lines(percentiles: Array, clean: Array) -> Array:
    """Section 3.2: for each formant, the least-squares line a r + b from its radius percentiles to the clean ones.

    The percentiles are (formants, levels), and the result is (formants, 2).
    """
    means = percentiles.mean(axis=1)
    centred = percentiles - means[:, None]
    return lines_through(
        means, clean.mean(axis=1), rise=(centred * clean).sum(axis=1), run=(centred * centred).sum(axis=1)
    )


def are_degenerate(lines: Array) -> bool:
    """Whether any of the (formants, 2) lines has reached the steepest slope, or is as flat as that is steep."""
    slopes = lines[:, 0]
    return bool(((slopes >= _STEEPEST) | (slopes <= 1 / _STEEPEST)).any())


def percentile_curves(percentiles: Array, clean: Array) -> Array:
    """For each formant, the curve that takes every radius percentile to the clean one. It keeps 0 and 1."""
    return np.array([_curve_through(xs, ys, 1) for xs, ys in zip(percentiles, clean, strict=True)])
