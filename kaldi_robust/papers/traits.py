"""What features show of how they were made: their scale, whether they are bands or cepstra, deltas, and speech.

A matrix of features does not say any of this. A few sums over its frames do, and those of many matrices add up.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Doubles, Floats, Lanes, convert, lane_numbers, load, splat, store, where

LEAST_DIM = 8
"""Narrower matrices have too few columns to show anything, and are seldom features of speech."""

FEW_FRAMES = 20
"""Fewer frames hold a phone or two, so they say more about those than about the channel."""

LEADING = 13
"""So many columns at the start are static in the usual features, with or without deltas and pitch."""

C0_ABOVE = 40.0
"""No log energy and no log band reaches this mean, and the C0 of most recordings exceeds it."""

# The rows of the sums. Changing them changes the stored format of `HeqStats`.
_COUNT, _SUM, _SQUARES, _NEAR_STEPS, _FAR_STEPS, _NEIGHBOURS, _SLOPES, _WITH_HALF, _WITH_THIRD = range(9)
_ROWS = 9
_PITCH_COLUMNS = 3
_LEAST_FRAMES = 25
_TINY = 1e-30
_ROOM = np.zeros(LANES, np.float32)

# Each trait has a gap between its two limits, within which it is unknown.
_DELTAS_ABOVE, _NO_DELTAS_BELOW = 0.8, 0.25
_BANDS_ABOVE, _CEPSTRA_BELOW = 0.9, 0.05
_CORPUS_BANDS_ABOVE, _CORPUS_CEPSTRA_BELOW = 0.8, 0.25  # many frames are not swayed by one noise
_CORPUS_FRAMES = 2000
_LEVEL_BANDS = 0.4  # the lowest mean over the highest, in a filter bank that has kept its means

# Limits of the correlation of the leading columns with themselves, one frame and four frames later. Frames so far
# apart share no samples, and it is also the span of Kaldi's deltas.
_SPEECH_NEAR_ABOVE, _SPEECH_FAR_ABOVE = 0.6, 0.3
_SILENCE_MEAN_BELOW, _SILENCE_MOST_BELOW = 0.12, 0.35
_LEAST_OVERLAP = 0.1
_OVERLAP_DEVIATIONS = 5


def _doubles_at(feats: Floats, start: int) -> Lanes:
    return convert(load(feats, start), np.float64)


def _add_to(sums: Doubles, start: int, lanes: Lanes, count: int) -> None:
    """Add the first `count` lanes to the sums from `start` on."""
    is_wanted = convert(lane_numbers(), np.float64) < count
    store(sums, start, load(sums, start) + where(is_wanted, lanes, 0.0))


@kernel
def _add_frames(sums: Doubles, feats: Floats, frames: int, dim: int) -> None:
    """Add to the (_ROWS, dim) sums each frame that has two others on both sides, and repeats neither neighbour.

    Frames repeat in digital silence, which is alike in all kinds of features. A lane is a column here, so both arrays
    need room for LANES more values at their end.
    """
    for column in range(0, dim, LANES):
        count = 0.0
        values = squares = neighbours = near_steps = far_steps = splat(0.0, np.float64)
        slopes = with_half = with_third = splat(0.0, np.float64)
        for t in range(2, frames - 2):
            row = t * dim
            if feats[row] == feats[row - dim] or feats[row] == feats[row + dim]:
                continue
            place = row + column
            frame = _doubles_at(feats, place)
            before = _doubles_at(feats, place - dim)
            far = _doubles_at(feats, place + 2 * dim) - _doubles_at(feats, place - 2 * dim)
            slope = far * 2 + _doubles_at(feats, place + dim) - before
            count += 1
            values = values + frame
            squares = squares + frame * frame
            neighbours = neighbours + frame * _doubles_at(feats, place + 1)
            near_steps = near_steps + (frame - before) * (frame - before)
            far_steps = far_steps + far * far
            slopes = slopes + slope * slope
            with_half = with_half + slope * _doubles_at(feats, place + dim // 2)
            with_third = with_third + slope * _doubles_at(feats, place + dim // 3)
        left = dim - column
        compared = min(dim // 3, LEADING) - column
        _add_to(sums, _COUNT * dim + column, splat(count, np.float64), 1 - column)
        _add_to(sums, _SUM * dim + column, values, left)
        _add_to(sums, _SQUARES * dim + column, squares, left)
        _add_to(sums, _NEIGHBOURS * dim + column, neighbours, left - 1)
        _add_to(sums, _NEAR_STEPS * dim + column, near_steps, left)
        _add_to(sums, _FAR_STEPS * dim + column, far_steps, left)
        _add_to(sums, _SLOPES * dim + column, slopes, compared)
        _add_to(sums, _WITH_HALF * dim + column, with_half, compared)
        _add_to(sums, _WITH_THIRD * dim + column, with_third, compared)


@dataclass(frozen=True, eq=False)
class Traits:
    """Sums over some frames, and what follows from them. A trait is None where the frames leave it open."""

    sums: Array
    """(rows, dim) float64."""

    @classmethod
    def of(cls, matrices: Iterable[Array], dim: int) -> Traits:
        """The traits of checked (frames, dim) matrices."""
        sums = np.zeros(_ROWS * dim + LANES)
        for matrix in matrices:
            if matrix.shape[1] != dim:
                raise ValueError(f"a matrix of shape {matrix.shape} does not have {dim} columns")
            _add_frames(sums, np.concatenate([matrix.ravel(), _ROOM]), len(matrix), dim)
        return cls(sums[:-LANES].reshape(_ROWS, dim))

    @classmethod
    def stored(cls, sums: Array, dim: int) -> Traits:
        """Check sums that come from a file."""
        if sums.shape != (_ROWS, dim) or sums[[_COUNT, _SQUARES, _NEAR_STEPS, _FAR_STEPS, _SLOPES]].min() < 0:
            raise InputError(f"the traits of shape {sums.shape} cannot be those of {dim} dimensions")
        return cls(sums)

    def __add__(self, other: Traits) -> Traits:
        return Traits(self.sums + other.sums)

    @property
    def dim(self) -> int:
        """The number of feature dimensions."""
        return int(self.sums.shape[1])

    @property
    def frames(self) -> int:
        """How many frames were counted."""
        return int(self.sums[_COUNT, 0])

    @cached_property
    def _means(self) -> Array:
        return self.sums / max(self.frames, 1)

    @property
    def mean(self) -> Array:
        """The mean of each column."""
        return np.asarray(self._means[_SUM])

    @cached_property
    def variance(self) -> Array:
        """The variance of each column, which is kept above 0."""
        return np.asarray(np.maximum(self._means[_SQUARES] - self.mean**2, _TINY))

    @property
    def _can_tell(self) -> bool:
        return self.dim >= LEAST_DIM and self.frames >= _LEAST_FRAMES

    def _persistence(self, row: int, columns: int = LEADING) -> Array:
        """The correlation of each of the first columns with itself some frames later, from the steps in that row."""
        return np.asarray(1 - self._means[row, :columns] / (2 * self.variance[:columns]))

    @cached_property
    def is_speech(self) -> bool:
        """Whether the frames change slowly, as in speech and not in a pause, a tone, or frames that were shuffled."""
        if not self._can_tell:
            return False
        near = self._persistence(_NEAR_STEPS).mean()
        far = self._persistence(_FAR_STEPS).mean()
        return bool(near > _SPEECH_NEAR_ABOVE and far > _SPEECH_FAR_ABOVE)

    def _is_steady(self, columns: int) -> bool:
        far = self._persistence(_FAR_STEPS, columns)
        return bool(far.max() < _SILENCE_MOST_BELOW and far.mean() < _SILENCE_MEAN_BELOW)

    def _first_column_drifts(self) -> bool:
        """Whether the first column alone is not steady. It settles nearly all speech, at a tenth of the cost."""
        count, total, squares, _, far_steps, *_ = self.sums[:, 0].tolist()
        return bool(far_steps < 2 * (1 - _SILENCE_MOST_BELOW) * (squares - total * total / count))

    @cached_property
    def is_silence(self) -> bool:
        """Whether the frames are a steady noise: alike where their windows overlap, and unrelated further apart."""
        if not self._can_tell or self._first_column_drifts() or not self._is_steady(LEADING):
            return False
        # Noise may hide speech in all but the upper bands. Pitch, which may come last, drifts even in silence.
        columns = max(self.static_dim - _PITCH_COLUMNS, LEADING)
        if not self._is_steady(columns):
            return False
        far = self._persistence(_FAR_STEPS, columns)
        overlap = self._persistence(_NEAR_STEPS, columns).mean() - far.mean()
        by_chance = _OVERLAP_DEVIATIONS / np.sqrt(self.frames * len(far))
        return bool(overlap > max(_LEAST_OVERLAP, by_chance))

    @property
    def band_correlation(self) -> float:
        """The correlation with the next column that three quarters of the columns reach."""
        covariances = self._means[_NEIGHBOURS, :-1] - self.mean[:-1] * self.mean[1:]
        correlations = covariances / np.sqrt(self.variance[:-1] * self.variance[1:])
        return float(np.sort(correlations)[len(correlations) // 4])

    @property
    def is_filter_bank(self) -> bool | None:
        """Neighbouring bands rise and fall together, and neighbouring cepstra do not."""
        if not self._can_tell:
            return None
        correlation = self.band_correlation
        means = self.mean[:LEADING]
        if correlation > _CEPSTRA_BELOW and means.min() > _LEVEL_BANDS * means.max() > 0:
            return True
        if starts_with_c0(means):
            return False
        if self.frames >= _CORPUS_FRAMES and self.is_speech:
            return _verdict(correlation, _CORPUS_CEPSTRA_BELOW, _CORPUS_BANDS_ABOVE)
        return _verdict(correlation, _CEPSTRA_BELOW, _BANDS_ABOVE)

    def delta_correlation(self, blocks: int) -> float:
        """How well the second of 2 or 3 equal blocks of columns follows the slopes of the first."""
        if self.dim % blocks:
            return 0.0
        statics = self.dim // blocks
        compared = min(self.dim // 3, LEADING)
        products = self.sums[_WITH_HALF if blocks == 2 else _WITH_THIRD, :compared]
        norms = np.sqrt(self.sums[_SLOPES, :compared] * self.sums[_SQUARES, statics : statics + compared])
        return float((products / (norms + _TINY)).mean())

    @property
    def has_deltas(self) -> bool | None:
        """Whether the columns are statics and their deltas, with or without double deltas."""
        if not self._can_tell:
            return None
        correlation = max(self.delta_correlation(2), self.delta_correlation(3))
        verdict = _verdict(correlation, _NO_DELTAS_BELOW, _DELTAS_ABOVE)
        return verdict if verdict or self.is_speech else None  # shuffled frames hide their deltas

    @property
    def static_dim(self) -> int:
        """The number of columns before the deltas."""
        if not self.has_deltas:
            return self.dim
        return self.dim // max(2, 3, key=self.delta_correlation)


def starts_with_c0(means: Array) -> bool:
    """Whether the means of the columns show cepstra: too high for a band at first, and then negative."""
    return bool(means[0] > C0_ABOVE and means.min() < 0)


def _verdict(value: float, false_below: float, true_above: float) -> bool | None:
    if false_below <= value <= true_above:
        return None
    return value > true_above
