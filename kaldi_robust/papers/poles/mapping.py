"""Moving poles, and repairing the frames that this makes invalid (Huerta and Stern, sections 3 and 4.1)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, DoubleRows, Doubles, Lanes, maximum, minimum, splat, where
from kaldi_robust.papers.poles.curves import follow
from kaldi_robust.papers.poles.polar import Poles, by_frame, checked_poles

FAULTS = ("angle outside 0 to pi", "radius outside 0 to 1", "formants swapped", "pole outside the off-axis circle")
CLAMPED_RADIUS = 0.999
_CLAMPED_ANGLE = 0.001  # from the real axis, where a pair would become a double pole
_PI = np.pi


class PoleMap(NamedTuple):
    """What happens to the poles of every frame. Each pair has one of `curves` for its angle and one for its radius."""

    angle_curves: Array
    """(pairs, rows, 2)."""
    radius_curves: Array
    """(pairs, rows, 2), perhaps with another number of rows."""
    contour: float = 1.0
    """The radius r of the circle of evaluation in section 3.3. A(rz) has the poles of A(z), divided by r."""


def _flag(mask: Lanes, flags: Lanes) -> Lanes:
    """The flags, with 1 in the lanes of the mask as well."""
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
    """Move the poles in place, and fill four rows of `faults` for each block, in the order of FAULTS.

    With `clamp`, an invalid pole is put at the nearest valid place.
    """
    pairs = order // 2
    for block in range(blocks):
        aliased = outside = swapped = unstable = splat(0, np.float64)
        highest = splat(0, np.float64)  # of the angles so far
        for k in range(pairs):
            row = block * pairs + k
            present = radii[row] > 0
            angle = follow(angle_curves[2 * k * angle_rows :], angle_rows, angles[row])
            inside = where(angle < 0, _CLAMPED_ANGLE, where(angle > _PI, _PI - _CLAMPED_ANGLE, angle))
            aliased = _flag(present & (inside != angle), aliased)
            swapped = _flag(present & (inside < highest), swapped)
            highest = maximum(inside, highest)

            radius = where(present, follow(radius_curves[2 * k * radius_rows :], radius_rows, radii[row]), 0)
            stable = where(radius >= 1, CLAMPED_RADIUS, maximum(radius, 0))
            outside = _flag(stable != radius, outside)
            scaled = stable / contour
            unstable = _flag(scaled >= 1, unstable)

            angles[row] = where(present, highest if clamp else angle, _PI)
            radii[row] = where(scaled >= 1, CLAMPED_RADIUS, scaled) if clamp else radius / contour
        for row in range(block * order, (block + 1) * order):
            scaled = reals[row] / contour
            unstable = _flag(abs(scaled) >= 1, unstable)
            bounded = minimum(maximum(scaled, -CLAMPED_RADIUS), CLAMPED_RADIUS)
            reals[row] = where(abs(scaled) >= 1, bounded, scaled) if clamp else scaled
        found = faults[4 * block :]
        found[0] = aliased
        found[1] = outside
        found[2] = swapped
        found[3] = unstable


def _checked_curves(curves: Array, order: int) -> Array:
    """The curves as the kernel takes them."""
    curves = np.ascontiguousarray(curves, np.float64)
    if curves.ndim != 3 or not curves.size or (len(curves), curves.shape[2]) != (order // 2, 2):
        raise ValueError(f"the map does not fit a predictor of order {order}")
    return curves


def _repeat_previous(poles: Poles, invalid: Array) -> None:
    """Give each invalid frame the poles of the last valid one. Frames before the first valid one keep their own."""
    last_valid = np.maximum.accumulate(np.where(invalid, -1, np.arange(len(invalid))))
    repeating = np.flatnonzero(invalid & (last_valid >= 0))
    blocks, lanes = np.divmod(repeating, LANES)
    source_blocks, source_lanes = np.divmod(last_valid[repeating], LANES)
    for part in poles:
        part[blocks, :, lanes] = part[source_blocks, :, source_lanes]


def move_poles(poles: Poles, frames: int, pole_map: PoleMap, policy: str) -> tuple[Poles, Array]:
    """The mapped poles, and a (frames, 4) mask of the `FAULTS` that the map caused.

    `policy` says what becomes of an invalid frame: `clamp`, `repeat` or `keep`.
    """
    moved = Poles(*(part.copy() for part in checked_poles(poles)))
    blocks, order, _ = moved.reals.shape
    angle_curves = _checked_curves(pole_map.angle_curves, order)
    radius_curves = _checked_curves(pole_map.radius_curves, order)
    clamp = policy != "keep"  # `repeat` has no frame to repeat before the first valid one
    found = np.empty((blocks, len(FAULTS), LANES))
    _remap(
        moved.angles, moved.radii, moved.reals, blocks, order,
        angle_curves, angle_curves.shape[1], radius_curves, radius_curves.shape[1], pole_map.contour, clamp, found,
    )  # fmt: skip
    faults = by_frame(found, frames) > 0
    if policy == "repeat":
        _repeat_previous(moved, faults.max(axis=1))
    return moved, faults
