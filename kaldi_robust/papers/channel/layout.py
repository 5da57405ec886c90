"""Where features keep their energy, and which of their frames are digital silence.

Features do not say how they were made, so their own statistics tell: cepstra with the energy first, as Kaldi has
them, or last, as HTK has, or a filter bank. Zeros passed through no microphone or line, so they say nothing of either.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.cepstrum import liftered_dct_matrix
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles, Floats, Ints
from kaldi_robust.papers.traits import starts_with_c0

OVERLAP = 2
"""So many frames after digital silence still hold some of it, with windows of 25 ms every 10 ms."""

LOG_ENERGY_RANGE = (4.0, 27.0)
"""The log energy of a frame of 16-bit samples lies between these, from dither to full scale."""

# A filter bank has at least so many columns, and three quarters of them correlate so well with their neighbour.
_LEAST_BANDS = 8
_BAND_CORRELATION = 0.75
_POSITIVE_SHARE = 0.75  # an energy is positive in more than this share of the frames, and a cepstrum is not
_KALDI_BINS = 23
_KALDI_LIFTER = 22
# What zeros with --dither=1 give in Kaldi's default MFCCs, from 8 to 16 kHz, with a margin of four deviations.
_C0_LOW, _C0_HIGH = 20.5, 31.0
_LOG_ENERGY_LOW, _LOG_ENERGY_HIGH = 4.8, 6.4
_C1_LOW, _C1_HIGH = -41.0, -20.0
_C2_LOW, _C2_HIGH = -22.0, 4.0
_ROUNDING = 0.01


class Layout(NamedTuple):
    """How to read a frame's energy, and the C0, C1 and C2 that it would have in Kaldi's default MFCCs."""

    statics: int
    first: int
    columns: int
    """The energy is the mean of this many columns, from the column `first`."""
    c0_scale: float
    c0_offset: float
    """C0 is the energy times `c0_scale`, plus this, unless the features have a log energy in its place."""
    tilts: Doubles
    """Two rows of `statics` weights, which give C1 and C2."""

    @classmethod
    def of(cls, points: Array, weights: Array | None = None) -> Layout:
        """Tell the layout from (points, statics): the statics of some frames, or the weighted means of Gaussians."""
        statics = points.shape[1]
        if _is_filter_bank(points, weights):
            return cls._of_filter_bank(statics)
        first_positive, last_positive = np.average(points[:, [0, -1]] > 0, axis=0, weights=weights)
        return cls._of_cepstra(statics, energy_last=last_positive > max(first_positive, _POSITIVE_SHARE))

    @classmethod
    def _of_filter_bank(cls, bands: int) -> Layout:
        to_cepstra = liftered_dct_matrix(3, bands, _KALDI_LIFTER)
        tilts = to_cepstra[1:] * (_KALDI_BINS / bands) ** 0.5
        return cls(
            statics=bands,
            first=0,
            columns=bands,
            c0_scale=_KALDI_BINS**0.5,
            c0_offset=_c0_offset(bands),
            tilts=np.ascontiguousarray(tilts, np.float64),
        )

    @classmethod
    def _of_cepstra(cls, statics: int, energy_last: bool) -> Layout:
        bins = max(statics, _KALDI_BINS)
        scale = (_KALDI_BINS / bins) ** 0.5
        c1_column = 0 if energy_last else 1
        return cls(
            statics=statics,
            first=statics - 1 if energy_last else 0,
            columns=1,
            c0_scale=scale / 2**0.5 if energy_last else scale,  # HTK's C0 is larger by the root of 2
            c0_offset=_c0_offset(bins),
            tilts=scale * np.eye(2, statics, c1_column),
        )

    def energies(self, feats: Array) -> Array:
        """The energy of each frame of (frames, dim), or of one frame."""
        return np.asarray(feats[..., self.first : self.first + self.columns].mean(axis=-1))


def _is_filter_bank(points: Array, weights: Array | None) -> bool:
    """Neighbouring bands rise and fall together, and neighbouring cepstra do not."""
    if points.shape[1] < _LEAST_BANDS:
        return False
    means = np.average(points, axis=0, weights=weights)
    if starts_with_c0(means):  # noise can make cepstra, too, rise and fall together
        return False
    centred = points - means
    deviations = np.sqrt(np.average(centred**2, axis=0, weights=weights)) + 1e-10
    standard = centred / deviations
    correlations = np.average(standard[:, 1:] * standard[:, :-1], axis=0, weights=weights)
    return bool(np.quantile(correlations, 0.25) > _BAND_CORRELATION)


def _c0_offset(bins: int) -> float:
    """What C0 lacks with that many mel bins. More filters are narrower, and so each holds less."""
    return float(_KALDI_BINS**0.5 * np.log((bins + 1) / (_KALDI_BINS + 1)))


def energy_of(frame: Floats, layout: Layout) -> float:
    """In a kernel: `Layout.energies` of one frame."""
    energy = 0.0
    for i in range(layout.first, layout.first + layout.columns):
        energy += frame[i]
    return energy / layout.columns


def _has_level_of_dither(energy: float, layout: Layout, loudest: float) -> bool:
    """`loudest` is an energy of speech, which tells C0 from a log energy: a log energy stays below 27."""
    if loudest * layout.c0_scale + layout.c0_offset > _C0_HIGH:
        return _C0_LOW < energy * layout.c0_scale + layout.c0_offset < _C0_HIGH
    return _LOG_ENERGY_LOW < energy < _LOG_ENERGY_HIGH


def _has_tilt_of_dither(frame: Floats, layout: Layout) -> bool:
    c1 = c2 = 0.0
    for i in range(layout.statics):
        c1 += layout.tilts[i] * frame[i]
        c2 += layout.tilts[layout.statics + i] * frame[i]
    return _C1_LOW < c1 < _C1_HIGH and _C2_LOW < c2 < _C2_HIGH


def _is_flat(frame: Floats, layout: Layout) -> bool:
    """Whether all cepstra are 0, or all bands equal. The column that may be an energy is left out."""
    others = frame[0 if layout.first else 1 :]
    column = 1
    while column < layout.statics - 1 and abs(others[column] - others[0]) < _ROUNDING:
        column += 1
    return column == layout.statics - 1


def is_digital_silence(frame: Floats, layout: Layout, loudest: float) -> bool:
    """In a kernel: whether a frame comes from zeros, with or without dither. `loudest` is an energy of speech."""
    if layout.statics < 3:  # too few for C1 and C2
        return False
    energy = energy_of(frame, layout)
    if _has_level_of_dither(energy, layout, loudest) and _has_tilt_of_dither(frame, layout):
        return True
    return energy <= 0 and _is_flat(frame, layout)  # without dither, every band is at the floor


@kernel
def _mark(marks: Ints, feats: Floats, frames: int, dim: int, layout: Layout, loudest: float) -> None:
    """Set the mark of each frame that is digital silence or overlaps it."""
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
