"""The built-in clean statistics, which are measured on a grid so that they serve any settings and sample rate."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.papers.builtin import builtin_stats
from kaldi_robust.papers.ppdn.bands import PpdnSettings, band_centres, checked_rate
from kaldi_robust.papers.ppdn.stats import PpdnStats
from kaldi_robust.record import Record


def _interpolate(values: Array, grid: Array, x: Any) -> Array:
    """Interpolate a vector, or the rows of matrices, in the logarithm of a rising grid. Its ends are held."""
    indices = np.arange(len(grid))
    place = np.interp(np.log(x), np.log(grid), indices)
    shares = np.maximum(1 - np.abs(np.subtract.outer(place, indices)), 0)
    return shares @ values


def _memory(forgetting_factor: Any) -> Any:
    """The number of frames that a running average remembers."""
    return 1 / (1 - forgetting_factor)


@dataclass(frozen=True, eq=False)
class PpdnAtlas:
    """Clean ratios over a grid of settings, from which statistics for any settings and sample rate are read.

    A channel's bandwidth follows from its centre alone, so its ratio hardly depends on the rate or on other channels.
    """

    KIND: ClassVar[str] = "ppdn-atlas"
    VERSION: ClassVar[int] = 1

    window_lengths: Array
    """In milliseconds."""
    forgetting_factors: Array
    centres: Array
    """The centre frequency of each channel, in Hz."""
    frames: Array
    """For each window length, how many were measured."""
    ratios: Array
    """(window lengths, 1 + forgetting factors, centres): the batch ratios, then the running ones."""

    def stats(self, rate: float, settings: PpdnSettings) -> PpdnStats:
        """The statistics for that sample rate and those settings. Channels above the highest centre take its ratios."""
        rate = checked_rate(rate, settings.window_length)
        rows = _interpolate(self.ratios.swapaxes(0, 1), self.window_lengths, settings.window_length)
        running = _interpolate(rows[1:], _memory(self.forgetting_factors), _memory(settings.forgetting_factor))
        frames = _interpolate(self.frames, self.window_lengths, settings.window_length)
        centres = band_centres(rate, settings.num_channels)
        return PpdnStats(
            rate,
            settings,
            counts=np.full(len(centres), frames),
            ratios=_interpolate(rows[0], self.centres, centres),
            running_ratios=_interpolate(running, self.centres, centres),
        )

    def to_record(self) -> Record:
        return Record(asdict(self) | {"ratios": self.ratios.reshape(-1, len(self.centres))})

    @classmethod
    def from_record(cls, record: Record, version: int) -> PpdnAtlas:
        flat = cls(**record.arrays)
        shape = len(flat.window_lengths), 1 + len(flat.forgetting_factors), len(flat.centres)
        return replace(flat, ratios=flat.ratios.reshape(shape))


@lru_cache(maxsize=8)
def builtin_clean_stats(rate: float, settings: PpdnSettings) -> PpdnStats:
    """The built-in statistics for that sample rate and those settings."""
    return builtin_stats("ppdn/data/ppdn", PpdnAtlas).stats(rate, settings)
