"""Where features keep their energy, and which of their frames are digital silence.

Features do not say how they were made, so their own statistics tell: cepstra with the energy first, as Kaldi has
them, or last, as HTK has, or a filter bank. Zeros passed through no microphone or line, so they say nothing of either.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.cepstrum import dct_matrix, lifter_weights
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles, Floats, Ints

OVERLAP = 2
"""So many frames after digital silence still hold some of it, with windows of 25 ms every 10 ms."""

_LEAST_BANDS, _BAND_CORRELATION, _POSITIVE_SHARE = 8, 0.75, 0.75
# What zeros with --dither=1 give in Kaldi's default MFCCs, from 8 to 16 kHz, with a margin of four deviations.
_BINS, _LIFTER = 23, 22
_C0_LOW, _C0_HIGH = 20.5, 31.0
_LOG_ENERGY_LOW, _LOG_ENERGY_HIGH = 4.8, 6.4
_C1_LOW, _C1_HIGH = -41.0, -20.0
_C2_LOW, _C2_HIGH = -22.0, 4.0
_ROUNDING = 0.01


class Layout(NamedTuple):
    """The energy is the mean of `columns` columns from `first`. The rest takes a frame to Kaldi's default MFCCs."""

    statics: int
    first: int
    columns: int
    c0_scale: float
    c0_offset: float
    tilts: Doubles
    """Two rows of `statics` weights, for C1 and C2."""

    @classmethod
    def of(cls, points: Array, weights: Array | None = None) -> Layout:
        """From the statics of some frames, or from the weighted means of Gaussians."""
        statics, bins = points.shape[1], max(points.shape[1], _BINS)
        centred = points - np.average(points, axis=0, weights=weights)
        spreads = np.sqrt(np.average(centred**2, axis=0, weights=weights)) + 1e-10
        neighbours = np.average(centred / spreads * np.roll(centred / spreads, 1, axis=1), axis=0, weights=weights)
        if statics >= _LEAST_BANDS and np.quantile(neighbours[1:], 0.25) > _BAND_CORRELATION:
            tilts = (lifter_weights(3, _LIFTER)[:, None] * dct_matrix(3, statics))[1:] * (_BINS / statics) ** 0.5
            return cls(statics, 0, statics, _BINS**0.5, _c0_offset(statics), np.ascontiguousarray(tilts, np.float64))
        # An energy is nearly always positive, and a cepstrum is not.
        first, last = np.average(points[:, [0, -1]] > 0, axis=0, weights=weights)
        is_last, scale = bool(last > max(first, _POSITIVE_SHARE)), (_BINS / bins) ** 0.5
        tilts = scale * np.eye(2, statics, 0 if is_last else 1)
        return cls(statics, (statics - 1) * is_last, 1, scale / 2 ** (is_last / 2), _c0_offset(bins), tilts)

    def energies(self, feats: Array) -> Array:
        return np.asarray(feats[..., self.first : self.first + self.columns].mean(axis=-1))


def _c0_offset(bins: int) -> float:
    """More filters are narrower, and so each holds less."""
    return float(_BINS**0.5 * np.log((bins + 1) / (_BINS + 1)))


def energy_of(frame: Floats, layout: Layout) -> float:
    """For kernels."""
    energy = 0.0
    for i in range(layout.first, layout.first + layout.columns):
        energy += frame[i]
    return energy / layout.columns


def is_digital_silence(frame: Floats, layout: Layout, loudest: float) -> bool:
    """For kernels. `loudest` is an energy of speech, which tells C0 from a log energy: that stays below 27."""
    if layout.statics < 3:
        return False
    energy = energy_of(frame, layout)
    if loudest * layout.c0_scale + layout.c0_offset > _C0_HIGH:
        dithered = _C0_LOW < energy * layout.c0_scale + layout.c0_offset < _C0_HIGH
    else:
        dithered = _LOG_ENERGY_LOW < energy < _LOG_ENERGY_HIGH
    if dithered:
        c1 = c2 = 0.0
        for i in range(layout.statics):
            c1, c2 = c1 + layout.tilts[i] * frame[i], c2 + layout.tilts[layout.statics + i] * frame[i]
        if _C1_LOW < c1 < _C1_HIGH and _C2_LOW < c2 < _C2_HIGH:
            return True
    # Without dither every band is at the floor, so all cepstra are 0, or all bands of a filter bank equal.
    flat, others = energy <= 0, frame[0 if layout.first else 1 :]
    column = 1
    while flat and column < layout.statics - 1:
        flat = abs(others[column] - others[0]) < _ROUNDING
        column += 1
    return bool(flat)


@kernel
def _mark(marks: Ints, feats: Floats, frames: int, dim: int, layout: Layout, loudest: float) -> None:
    for t in range(frames):
        if is_digital_silence(feats[t * dim :], layout, loudest):
            for near in range(max(t - OVERLAP, 0), min(t + OVERLAP + 1, frames)):
                marks[near] = 1


def without_digital_silence(feats: Array, layout: Layout) -> Array:
    """The frames of a checked, non-empty matrix that overlap no digital silence."""
    frames, dim = feats.shape
    if dim < layout.statics:
        raise ValueError(f"features of {dim} dimensions do not have {layout.statics} statics")
    marks = np.zeros(frames, np.int64)
    _mark(marks, feats, frames, dim, layout, float(layout.energies(feats).max()))
    return feats[marks == 0]
