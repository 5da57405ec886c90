"""What keeps equalisation from making nonsense: of another target, of other statistics, and of too little speech."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import warn
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Floats, Ints
from kaldi_robust.papers.heq.curves import PiecewiseLinear, knot_weights
from kaldi_robust.papers.heq.levels import Target, knot_levels
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.papers.matching import Expected, OpeningCheck, mismatch, require_training_frames
from kaldi_robust.papers.traits import FEW_FRAMES, LEADING, LEAST_DIM, Traits

_LEAST_FRAMES = 500  # for a histogram that is to stand for other frames than its own
_EVEN_VARIANCES = 1.2  # the largest over the smallest, after variance normalisation
_STANDARD_REACH = 3.5  # no column of normalised features has a larger root mean square, even in a pause

_CENTRED = 0.01  # the largest mean of a column that has had it subtracted, as a share of its range

_SAMPLED_FRAMES = 32
_CENTRE = (0.4, 0.6)  # levels
_OUTSIDE_IN_ONE_COLUMN = 0.95
_OUTSIDE_IN_ALL = 0.5
_CENTRAL_IN_ALL = 0.8

# The levels of the target that silence is given: in the energy, and in all other columns.
_QUIET_ENERGY = (0.05, 0.2)
_QUIET_OTHERS = (0.3, 0.7)


def _has_normalised_variance(traits: Traits) -> bool:
    variance = traits.variance[:LEADING]
    return bool(variance.max() < _EVEN_VARIANCES * variance.min())


class _TargetJudge:
    """Refuses blocks of other features than the target's."""

    def __init__(self, traits: Traits) -> None:
        # Equalisation sets the scale itself, so variance normalisation on either side is no fault.
        variance = None if _has_normalised_variance(traits) else traits.variance
        self._expected = Expected("those of the target", traits.is_filter_bank, traits.has_deltas, variance)

    def __call__(self, block: Array) -> None:
        traits = Traits.of([block], block.shape[1])
        may_be_normalised = (traits.mean**2 + traits.variance).max() < _STANDARD_REACH**2
        expected = self._expected._replace(variance=None) if may_be_normalised else self._expected
        expected.require(traits)


def target_check(target: HeqStats | None) -> OpeningCheck | None:
    """Refuse a target of too few frames. Return what watches the input, if the target knows its own traits."""
    if target is None or target.dim < LEAST_DIM:
        return None
    require_training_frames(target.count, _LEAST_FRAMES, "the target")
    if target.traits is None:
        return None
    return OpeningCheck(_TargetJudge(target.traits))


def _require_not_a_target(stats: HeqStats, block: Array) -> None:
    """A target has had its means subtracted, so the energy of input that has not lies above all that it holds."""
    energies = stats.quantiles[0].astype(np.float64)
    if block[:, 0].mean(dtype=np.float64) <= energies[-1]:
        return
    if abs(energies @ knot_weights(stats.levels)) < _CENTRED * (energies[-1] - energies[0]):
        raise mismatch(
            "the statistics of the input have had their means subtracted, as a target has, but the input has not",
            "give that file as --target, or make the statistics from the input as it is",
        )


def forgotten_target_check(stats: HeqStats) -> OpeningCheck:
    """What refuses a target's file in the place of the input's statistics, where the output would be a Gaussian."""
    return OpeningCheck(partial(_require_not_a_target, stats))


@kernel
def _count_places(counts: Ints, feats: Floats, frames: int, dim: int, step: int, marks: Floats) -> None:
    """Count among every `step`th frame: the frames, and the values that are outside, outside in one column, central.

    `marks` has four rising values for each column: the lowest, the bounds of the centre, and the highest.
    """
    for d in range(dim):
        counted = outside = central = 0
        t = 1
        while t < frames:
            if feats[t * dim] != feats[(t - 1) * dim]:  # digital silence is no evidence
                value = feats[t * dim + d]
                counted += 1
                outside += value < marks[4 * d] or value > marks[4 * d + 3]
                central += marks[4 * d + 1] < value < marks[4 * d + 2]
            t += step
        counts[0] = counted
        counts[1] += outside
        counts[2] = max(counts[2], outside)
        counts[3] += central


class Coverage:
    """Tells whether frames can have come from the distribution that statistics give for the input."""

    def __init__(self, stats: HeqStats) -> None:
        low, high = np.searchsorted(stats.levels[:-1], _CENTRE)
        self._marks = np.ascontiguousarray(stats.quantiles[:, [0, low, high, -1]], np.float32)
        self._stats = stats
        self._has_warned = False

    def _fault(self, matrix: Array) -> str:
        """What speaks against it, or nothing."""
        frames, dim = matrix.shape
        if dim != len(self._marks):
            raise ValueError(f"statistics of {len(self._marks)} dimensions do not apply to {dim}")
        if self._stats.count < min(frames, _LEAST_FRAMES):
            return "have more frames than went into"
        if is_silence(self._stats) and Traits.of([matrix], dim).is_speech:
            return "hold speech, unlike those of"
        counts = np.zeros(4, np.int64)
        _count_places(counts, matrix, frames, dim, max(frames // _SAMPLED_FRAMES, 1), self._marks)
        counted, outside, outside_in_one, central = counts.tolist()
        if outside_in_one > _OUTSIDE_IN_ONE_COLUMN * counted or outside > _OUTSIDE_IN_ALL * counted * dim:
            return "lie outside the range of"
        if counted >= FEW_FRAMES and central > _CENTRAL_IN_ALL * counted * dim:
            return "vary far less than those of"
        return ""

    def includes(self, matrix: Array) -> bool:
        """Whether the statistics can describe these checked frames. The first time that they cannot, it warns."""
        fault = self._fault(matrix)
        if fault and not self._has_warned:
            self._has_warned = True
            warn(
                f"the features {fault} the statistics of the input, so these and any like them are equalised by their "
                "own histogram; make those statistics from the input as it is, with the same CMVN and options, and "
                "give those of the training features as --target"
            )
        return not fault


class _Shift:
    """Adds a constant to each column, and keeps the result within the target's range."""

    def __init__(self, stats: HeqStats, target: HeqStats, traits: Traits) -> None:
        self._offset = traits.mean - stats.quantiles @ knot_weights(stats.levels)
        self._offset[traits.static_dim :] = 0  # no channel moves the deltas
        self._range = target.quantiles[:, 0], target.quantiles[:, -1]

    def __call__(self, matrix: Array) -> Array:
        return np.asarray(np.clip(matrix + self._offset, *self._range), np.float32)


def _onto_silence(stats: HeqStats, target: Target, traits: Traits) -> PiecewiseLinear:
    """The map onto the target's low energies, and onto the middle of its other columns."""
    bounds = np.tile(_QUIET_OTHERS, (stats.dim, 1))
    energy_columns = traits.static_dim if traits.is_filter_bank else 1
    bounds[:energy_columns] = _QUIET_ENERGY
    low, high = bounds.T
    return PiecewiseLinear(stats.quantiles, target(low + (high - low) * knot_levels(stats).T).T)


def is_silence(stats: HeqStats) -> bool:
    """Whether the statistics are known to be those of a steady noise alone."""
    return stats.traits is not None and stats.traits.is_silence


def scant_curve(stats: HeqStats, target: Target) -> Callable[[Array], Array] | None:
    """The map for input that has too little speech to be given the histogram of speech, or None for other input."""
    if stats.traits is None:
        return None
    known = None if target.stats is None else target.stats.traits
    if is_silence(stats) and not (known and known.is_silence):
        warn(
            "the features show no speech, so they are mapped onto the target's silence and not stretched into "
            "speech; equalise by speaker, with --utt2spk"
        )
        return _onto_silence(stats, target, known or stats.traits)
    if stats.count < FEW_FRAMES and target.stats and known and known.is_speech and not _has_normalised_variance(known):
        warn(
            f"{stats.count} frames are too few for a histogram, so they are only moved to the target's mean; "
            "equalise by speaker, with --utt2spk"
        )
        return _Shift(stats, target.stats, known)
    return None
