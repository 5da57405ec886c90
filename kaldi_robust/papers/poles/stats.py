"""Where the poles of some speech lie. All that is kept are sums, so merging loses nothing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.papers.poles.mlpcc import MelLpcOptions, Mlpcc, Predictors
from kaldi_robust.papers.poles.polar import Poles, by_frame, find_poles
from kaldi_robust.papers.pooling import each_signal
from kaldi_robust.record import Record, Settings, pool, require_same_settings

FORMANTS = 4
"""A frame's formants are its four conjugate pairs of least angle, whatever their radii."""

_BINS = 256  # of a histogram of radii
_LEVELS = (np.arange(20) + 0.5) / 20  # the 20 percentiles of section 3.2
_LOUD_SHARE = 0.4
_QUIET_LEVEL, _PEAK_LEVEL = 0.1, 0.9  # the percentiles of power that the contrast lies between
_SHAPES = {"totals": (3,), "angle_sums": (3, FORMANTS), "loud_angle_sums": (3, FORMANTS), "radii": (FORMANTS, _BINS)}


def pole_settings(options: MelLpcOptions) -> Settings:
    """The options that statistics depend on. Warps are left out: a warped speaker is meant to be comparable."""
    names = "sample_frequency", "lpc_order", "num_mel_bins", "preemphasis_coefficient", "frame_length", "window_type"
    low_freq, high_freq = options.band
    return {name: getattr(options, name) for name in names} | {"low_freq": low_freq, "high_freq": high_freq}


def _power_sums(angles: Array, present: Array) -> Array:
    """(3, formants): the sums of the present ones among (frames, formants) angles, to the powers 0, 1 and 2."""
    return np.array([present.sum(axis=0), (angles * present).sum(axis=0), (angles * angles * present).sum(axis=0)])


def _radius_histograms(radii: Array, present: Array) -> Array:
    """(FORMANTS, _BINS): the counts of the present ones among (frames, formants) radii."""
    bins = np.minimum(radii * _BINS, _BINS - 1).astype(np.int64)
    cells = bins + _BINS * np.arange(radii.shape[1])
    return np.bincount(cells[present], minlength=FORMANTS * _BINS).reshape(FORMANTS, _BINS)


@dataclass(frozen=True, eq=False)
class PoleStats:
    """The angles and radii of four formants. Make them with `estimate`, and combine them with `merge`.

    Angles are in radians. From section 3 of Huerta and Stern, "Compensation for Environmental and Speaker Variability
    by Normalization of Pole Locations".

    >>> stats = kr.PoleStats.estimate([samples])
    >>> stats.count, stats.angle_means().shape
    (199, (4,))
    """

    KIND: ClassVar[str] = "poles"
    VERSION: ClassVar[int] = 1

    _record: Record
    """`totals` sums 1, the mean radius and the utterance's contrast over frames. `angle_sums` sums each formant's
    angle to the powers 0, 1 and 2, and `loud_angle_sums` does so over loud frames. `radii` has histograms on [0, 1].
    """

    @property
    def settings(self) -> Settings:
        """The extractor's options that the poles depend on."""
        return self._record.settings

    @property
    def count(self) -> int:
        """The number of frames, without those of digital silence."""
        return int(self._record.arrays["totals"][0])

    @property
    def mean_radius(self) -> float:
        """The mean radius of all poles, formants or not."""
        return float(self._record.arrays["totals"][1]) / max(self.count, 1)

    @property
    def contrast(self) -> float:
        """The decibels from an utterance's 10th percentile of power to its 90th, on average. Noise lowers it."""
        return float(self._record.arrays["totals"][2]) / max(self.count, 1)

    def formant_counts(self, *, loud: bool = False) -> Array:
        """How many frames have each formant; with `loud`, among the loudest 40% of each utterance."""
        return self._angle_sums(loud)[0].astype(np.int64)

    def angle_means(self, *, loud: bool = False) -> Array:
        """Each formant's mean angle, in radians: 0 to pi spans the mel filters. A formant never seen has 0."""
        counts, sums, _ = self._angle_sums(loud)
        return np.asarray(sums / np.maximum(counts, 1))

    def angle_variances(self, *, loud: bool = False) -> Array:
        """The variance of each formant's angle."""
        counts, _, squares = self._angle_sums(loud)
        return np.asarray(np.maximum(squares / np.maximum(counts, 1) - self.angle_means(loud=loud) ** 2, 0))

    def _angle_sums(self, loud: bool) -> Array:
        return self._record.arrays["loud_angle_sums" if loud else "angle_sums"]

    @cached_property
    def radius_percentiles(self) -> Array:
        """(4, 20): each formant's radius at 2.5%, 7.5%, ..., 97.5%. A formant never seen has 0."""
        percentiles = np.zeros((FORMANTS, len(_LEVELS)))
        for row, histogram in zip(percentiles, self._record.arrays["radii"], strict=True):
            cumulative = histogram.cumsum()
            if cumulative[-1]:
                ranks = _LEVELS * cumulative[-1]
                bins = cumulative.searchsorted(ranks)
                share_above = (cumulative[bins] - ranks) / histogram[bins]  # radii are taken as even within a bin
                row[:] = (bins + 1 - share_above) / _BINS
        return percentiles

    @classmethod
    def estimate(
        cls, signals: Iterable[ArrayLike], extractor: Mlpcc | None = None, *, full_scale: float | None = None
    ) -> PoleStats:
        """Pool utterances at the extractor's sample rate. They may stream: memory follows one of them."""
        extractor = extractor or Mlpcc()
        return pool_utterances(utterance_stats(extractor, signal) for signal in each_signal(signals, full_scale))

    def merge(self, *others: PoleStats) -> PoleStats:
        """The statistics of all these utterances together."""
        arrays = self._record.arrays
        for other in others:
            require_same_settings(other.settings, self.settings, "some of the pole statistics")
            arrays = {name: arrays[name] + more for name, more in other.to_record().arrays.items()}
        return PoleStats(Record(arrays, self.settings))

    def to_record(self) -> Record:
        return self._record

    @classmethod
    def from_record(cls, record: Record, version: int) -> PoleStats:
        arrays = {name: record.arrays[name] for name in _SHAPES}
        for name, array in arrays.items():
            if array.shape != _SHAPES[name] or not ((array >= 0) & (array < 2**53)).all():
                raise InputError(f"'{name}' must have the shape {_SHAPES[name]} and hold sums from 0 to 2**53")
        stats = cls(Record(arrays, record.settings))
        if (arrays["radii"].sum(axis=1) != stats.formant_counts()).any():
            raise InputError("the angles and the radii count different numbers of poles")
        if max(*stats.angle_means(), *stats.angle_means(loud=True)) > np.pi or stats.mean_radius > 1:
            raise InputError("a mean angle exceeds pi, or the mean radius exceeds 1")
        return stats


def stats_of_poles(poles: Poles, predictors: Predictors, options: MelLpcOptions) -> PoleStats:
    """The statistics of one utterance."""
    arrays = {name: np.zeros(shape) for name, shape in _SHAPES.items()}
    power = predictors.power.ravel()[: predictors.frames]
    usable = power > 0  # all but digital silence
    if not usable.any():
        return PoleStats(Record(arrays, pole_settings(options)))
    angles, radii, reals = (by_frame(part, predictors.frames)[usable] for part in poles)
    power = power[usable]
    frames = len(power)

    places = np.array([_QUIET_LEVEL, 1 - _LOUD_SHARE, _PEAK_LEVEL]) * frames
    quiet, least_loud, peak = np.sort(power)[places.astype(np.int64)]
    radius_sum = (2 * radii.sum() + np.abs(reals).sum()) / options.lpc_order
    contrast_sum = frames * 10 * np.log10(peak / quiet)
    arrays["totals"][:] = frames, radius_sum, contrast_sum

    formants = min(FORMANTS, angles.shape[1])
    angles = angles[:, :formants]
    radii = radii[:, :formants]
    present = radii > 0
    loud = power >= least_loud
    arrays["angle_sums"][:, :formants] = _power_sums(angles, present)
    arrays["loud_angle_sums"][:, :formants] = _power_sums(angles, present & loud[:, None])
    arrays["radii"][:] = _radius_histograms(radii, present)
    return PoleStats(Record(arrays, pole_settings(options)))


def utterance_stats(extractor: Mlpcc, signal: Array, key: str = "") -> PoleStats:
    """The statistics of one checked signal. They may count no frames."""
    predictors = extractor.predictors(signal, key)
    return stats_of_poles(find_poles(predictors.lpc), predictors, extractor)


def pool_utterances(parts: Iterable[PoleStats]) -> PoleStats:
    """Merge a stream of statistics."""
    return pool(parts, "there is no utterance to estimate pole statistics from; check the audio")
