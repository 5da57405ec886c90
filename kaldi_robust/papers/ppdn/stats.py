"""The AM-GM ratios of clean speech, which power distribution normalisation restores."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import InputError
from kaldi_robust.options import keywords
from kaldi_robust.papers.pooling import each_signal
from kaldi_robust.papers.ppdn.bands import PpdnSettings, bands_for, checked_rate
from kaldi_robust.papers.ppdn.running import mean_running_ratios
from kaldi_robust.papers.ppdn.weights import Distribution
from kaldi_robust.record import Record, pool, require_same_settings

_LEAST_FRAMES = 2  # the two means of one frame are equal
_STORED_ARRAYS = ("counts", "ratios", "running_ratios")


@dataclass(frozen=True, eq=False)
class PpdnStats:
    """Each channel's log AM-GM ratio in clean speech. Make them with `estimate`, and combine them with `merge`.

    Each array is (channels,), and the ratios are natural logarithms. From Kim and Stern, "Power Function-Based Power
    Distribution Normalization Algorithm for Robust Speech Recognition".

    >>> kr.PpdnStats.estimate([samples], 16000).ratios.shape
    (40,)
    """

    KIND: ClassVar[str] = "ppdn"
    VERSION: ClassVar[int] = 1

    sample_rate: float
    settings: PpdnSettings
    counts: Array
    """For each channel, the frames that were measured."""
    ratios: Array
    """Equation 3, averaged over utterances in proportion to their frames."""
    running_ratios: Array
    """The ratios as the online form's running averages read them, by equation 15."""

    @classmethod
    def of_signal(cls, signal: Signal, rate: float, settings: PpdnSettings) -> PpdnStats:
        """Measure one signal on the 16-bit scale. The counts are zero where it is too short or silent."""
        rate = checked_rate(rate, settings.window_length)
        powers = bands_for(rate, settings.window_length, settings.num_channels).powers(signal)
        running = mean_running_ratios(powers, settings.forgetting_factor)
        distribution = Distribution(powers)  # which overwrites them, and so comes last
        counts = np.where(distribution.counts < _LEAST_FRAMES, 0.0, distribution.counts)
        ratios, _ = distribution.ratios(np.ones(settings.num_channels))
        return cls(rate, settings, counts, np.maximum(ratios, 0), np.maximum(running, 0))

    @classmethod
    def pool(cls, parts: Iterable[PpdnStats]) -> PpdnStats:
        """Merge a stream of statistics, which together must have measured every channel."""
        no_speech = "there is no speech to measure; give utterances that are longer than the window and not silent"
        total = pool(parts, no_speech)
        if not total.counts.all():
            raise InputError(no_speech)
        return total

    @classmethod
    def estimate(
        cls,
        utterances: Iterable[ArrayLike],
        sample_rate: float,
        *,
        full_scale: float | None = None,
        window_length: float = PpdnSettings.window_length,
        num_channels: int = PpdnSettings.num_channels,
        forgetting_factor: float = PpdnSettings.forgetting_factor,
    ) -> PpdnStats:
        """Measure clean utterances, which may stream. `full_scale` is as for the extractors."""
        settings = PpdnSettings(**keywords(PpdnSettings, locals()))
        return cls.pool(cls.of_signal(signal, sample_rate, settings) for signal in each_signal(utterances, full_scale))

    def merge(self, *others: PpdnStats) -> PpdnStats:
        """The statistics of all these utterances together."""
        for other in others:
            if other.sample_rate != self.sample_rate:
                raise InputError(f"cannot merge statistics for {self.sample_rate:g} Hz and {other.sample_rate:g} Hz")
            require_same_settings(asdict(other.settings), asdict(self.settings), "some of the statistics")
        parts = (self, *others)
        counts = np.sum([part.counts for part in parts], axis=0)
        sums = np.sum([part.counts * np.array([part.ratios, part.running_ratios]) for part in parts], axis=0)
        ratios, running = sums / np.maximum(counts, 1)
        return replace(self, counts=counts, ratios=ratios, running_ratios=running)

    def to_record(self) -> Record:
        arrays = {name: getattr(self, name) for name in _STORED_ARRAYS}
        return Record(arrays, {"sample_frequency": self.sample_rate, **asdict(self.settings)})

    @classmethod
    def from_record(cls, record: Record, version: int) -> PpdnStats:
        stored: Any = record.settings
        settings = PpdnSettings(**keywords(PpdnSettings, stored))
        arrays = {name: np.array(record.arrays[name], np.float64) for name in _STORED_ARRAYS}
        for array in arrays.values():
            if array.shape != (settings.num_channels,) or not 0 <= array.min() <= array.max() < 2**53:
                raise InputError(f"they should hold {settings.num_channels} counts and ratios, none of them negative")
        return cls(checked_rate(stored["sample_frequency"], settings.window_length), settings, **arrays)
