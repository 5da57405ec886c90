"""Moving poles, and repairing the frames that this makes invalid (Huerta and Stern, sections 3 and 4.1)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, DoubleRows, Doubles, Lanes, maximum, minimum, splat, where
from kaldi_robust.papers.poles.polar import Poles, by_frame, checked_poles

FAULTS = ("angle outside 0 to pi", "radius outside 0 to 1", "formants swapped", "pole outside the off-axis circle")
CLAMPED_RADIUS = 0.999
_CLAMPED_ANGLE = 0.001  # from the real axis, where a pair would become a double pole
_PI = np.pi


class PoleMap(NamedTuple):
    """What happens to the poles of every frame.

    Each pair has a piecewise-linear curve for its angle and one for its radius. A curve is a row (slope, offset),
    then rows (knot, change of slope), each of which adds change * max(x - knot, 0).
    """

    angle_curves: Array
    """(pairs, rows, 2)."""
    radius_curves: Array
    contour: float = 1.0
    """The radius r of the circle of evaluation. A(rz) has the poles of A(z), divided by r."""


def identity_curves(pairs: int, rows: int = 1) -> Array:
    """Curves that change nothing."""
    curves = np.zeros((pairs, rows, 2))
    curves[:, 0, 0] = 1
    return curves


def curve_through(xs: Array, ys: Array, end: float) -> Array:
    """The curve through (0, 0), each (x, y) and (end, end). The xs rise strictly between 0 and `end`."""
    slopes = np.diff(np.concatenate([[0], ys, [end]])) / np.diff(np.concatenate([[0], xs, [end]]))
    return np.concatenate([[[slopes[0], 0]], np.stack([xs, np.diff(slopes)], axis=1)])


def _follow(curve: Doubles, rows: int, x: Lanes) -> Lanes:
    y = curve[0] * x + curve[1]
    for j in range(1, rows):
        y = y + curve[2 * j + 1] * maximum(x - curve[2 * j], 0)
    return y


def _flag(mask: Lanes, flags: Lanes) -> Lanes:
    return where(mask, 1, flags)


@kernel
def _remap(
    angles: DoubleRows,
    radii: DoubleRows,
    reals: DoubleRows,
    blocks: int,
    order: int,
    angle_curves: Doubles,
    angle_rows: int,
    radius_curves: Doubles,
    radius_rows: int,
    contour: float,
    clamp: bool,
    faults: DoubleRows,
) -> None:
    pairs = order // 2
    for block in range(blocks):
        aliased = outside = swapped = unstable = below = splat(0, np.float64)
        for k in range(pairs):
            row = block * pairs + k
            present = radii[row] > 0
            angle = _follow(angle_curves[2 * k * angle_rows :], angle_rows, angles[row])
            inside = where(angle < 0, _CLAMPED_ANGLE, where(angle > _PI, _PI - _CLAMPED_ANGLE, angle))
            aliased = _flag(present & (inside != angle), aliased)
            swapped = _flag(present & (inside < below), swapped)
            below = maximum(inside, below)

            radius = where(present, _follow(radius_curves[2 * k * radius_rows :], radius_rows, radii[row]), 0)
            stable = where(radius >= 1, CLAMPED_RADIUS, maximum(radius, 0))
            outside = _flag(stable != radius, outside)
            scaled = stable / contour
            unstable = _flag(scaled >= 1, unstable)

            angles[row] = where(present, below if clamp else angle, _PI)
            radii[row] = where(scaled >= 1, CLAMPED_RADIUS, scaled) if clamp else radius / contour
        for row in range(block * order, (block + 1) * order):
            scaled = reals[row] / contour
            unstable = _flag(abs(scaled) >= 1, unstable)
            bounded = minimum(maximum(scaled, -CLAMPED_RADIUS), CLAMPED_RADIUS)
            reals[row] = where(abs(scaled) >= 1, bounded, scaled) if clamp else scaled
        found = faults[4 * block :]
        found[0], found[1], found[2], found[3] = aliased, outside, swapped, unstable


def _repeat_previous(poles: Poles, invalid: Array) -> None:
    """Give each invalid frame the poles of the last valid one. Frames before the first valid one keep their own."""
    source = np.maximum.accumulate(np.where(invalid, -1, np.arange(len(invalid))))
    (frames,) = np.nonzero(invalid & (source >= 0))
    for part in poles:
        part[frames // LANES, :, frames % LANES] = part[source[frames] // LANES, :, source[frames] % LANES]


def move_poles(poles: Poles, frames: int, pole_map: PoleMap, policy: str) -> tuple[Poles, Array]:
    """The mapped poles, and a (frames, 4) mask of the `FAULTS` that the map caused.

    `policy` says what becomes of an invalid frame: `clamp`, `repeat` or `keep`.
    """
    moved = Poles(*(part.copy() for part in checked_poles(poles)))
    blocks, order, _ = moved.reals.shape
    of_angle, of_radius = (np.ascontiguousarray(curves, np.float64) for curves in pole_map[:2])
    if not all(each.ndim == 3 and each.size and each.shape[::2] == (order // 2, 2) for each in (of_angle, of_radius)):
        raise ValueError(f"the map does not fit a predictor of order {order}")
    found = np.empty((blocks, len(FAULTS), LANES))
    _remap(
        moved.angles, moved.radii, moved.reals, blocks, order,
        of_angle, of_angle.shape[1], of_radius, of_radius.shape[1], pole_map.contour, policy != "keep", found,
    )  # fmt: skip
    faults = by_frame(found, frames) > 0
    if policy == "repeat":
        _repeat_previous(moved, faults.max(axis=1))
    return moved, faults
