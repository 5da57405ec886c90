"""Moving poles, and repairing the frames that this makes invalid (Huerta and Stern, sections 3 and 4.1)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.dsp.poles import Poles, by_frame, checked_poles
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Array, DoubleRows, Doubles, Lanes, maximum, minimum, splat, where

FAULTS = ("angle outside 0 to pi", "radius outside 0 to 1", "formants swapped", "pole outside the off-axis circle")
CLAMPED_RADIUS = 0.999
_CLAMPED_ANGLE = 0.001  # from the real axis, where a pair would become a double pole
_PI = np.pi


class PoleMap(NamedTuple):
    """What happens to the poles of every frame. Lines are rows of (slope, offset), one for each pair."""

    angle_lines: Array
    bends: Array
    """Rows of (knot, change of slope). Each adds change * max(angle - knot, 0) to the angle of every pair."""
    radius_lines: Array
    contour: float = 1.0
    """The radius r of the circle of evaluation. A(rz) has the poles of A(z), divided by r."""


def _flag(mask: Lanes, flags: Lanes) -> Lanes:
    return where(mask, 1, flags)


@kernel
def _remap(
    angles: DoubleRows,
    radii: DoubleRows,
    reals: DoubleRows,
    blocks: int,
    order: int,
    angle_lines: Doubles,
    bends: Doubles,
    knots: int,
    radius_lines: Doubles,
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
            angle = angle_lines[2 * k] * angles[row] + angle_lines[2 * k + 1]
            for j in range(knots):
                angle = angle + bends[2 * j + 1] * maximum(angles[row] - bends[2 * j], 0)
            inside = where(angle < 0, _CLAMPED_ANGLE, where(angle > _PI, _PI - _CLAMPED_ANGLE, angle))
            aliased = _flag(present & (inside != angle), aliased)
            swapped = _flag(present & (inside < below), swapped)
            below = maximum(inside, below)

            radius = where(present, radius_lines[2 * k] * radii[row] + radius_lines[2 * k + 1], 0)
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
    angle_lines, bends, radius_lines = (np.ascontiguousarray(part, np.float64) for part in pole_map[:3])
    if not angle_lines.shape == radius_lines.shape == (order // 2, 2) or bends.shape[1:] != (2,):
        raise ValueError(f"the map does not fit a predictor of order {order}")
    found = np.empty((blocks, len(FAULTS), LANES))
    _remap(
        moved.angles, moved.radii, moved.reals, blocks, order,
        angle_lines, bends, len(bends), radius_lines, pole_map.contour, policy != "keep", found,
    )  # fmt: skip
    faults = by_frame(found, frames) > 0
    if policy == "repeat":
        _repeat_previous(moved, faults.max(axis=1))
    return moved, faults
