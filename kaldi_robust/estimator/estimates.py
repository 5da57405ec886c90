"""What the estimator gives: a row for each frame, with each of its outputs for all bands, and then its measures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.description import MEASURES, Description

MOST_LOGARITHM = 30
"""Measures are kept within this of 0 before they are exponentiated."""

_VOICE_HERTZ = 200, 4000


def row_width(description: Description) -> int:
    measures = len(MEASURES) if description.has_measures else 0
    return len(description.centres) * len(description.band_outputs) + measures


def column_of(output: str, description: Description) -> int:
    """Where one of `BAND_OUTPUTS` starts in a row. The gain stands in for one that the estimator lacks."""
    if output not in description.band_outputs:
        return 0
    return len(description.centres) * description.band_outputs.index(output)


class Estimate(NamedTuple):
    """The parts of some rows. Each has a row for each frame, and all but the last a column for each band."""

    gains: Array
    """On the amplitude of the input, for features."""
    fills: Array
    """Power to add to features: what the channel took, or what lay too deep in noise to be let through."""
    audio_gains: Array
    """On the amplitude, for audio, which gets no fill."""
    masks: Array
    """The share of the power that is speech without late echo."""
    measures: Array
    """The description's `MEASURES`, or no columns if the estimator lacks them."""

    @classmethod
    def of(cls, rows: Array, description: Description) -> Estimate:
        bands = len(description.centres)

        def part(output: str) -> Array:
            start = column_of(output, description)
            return rows[:, start : start + bands]

        masks = part("mask") if "mask" in description.band_outputs else np.square(part("gain"))
        measures = rows[:, bands * len(description.band_outputs) :]
        return cls(part("gain"), part("fill"), part("audio_gain"), masks, measures)


def speech_chances(rows: Array, description: Description) -> Array:
    """The chance of speech in each row. An estimator without measures goes by its mean gain from 200 to 4,000 Hz."""
    if description.has_measures:
        log_odds = rows[:, -len(MEASURES)].clip(-MOST_LOGARITHM, MOST_LOGARITHM)
        return np.asarray(1 / (1 + np.exp(-log_odds)))
    centres = np.array(description.centres)
    voice_bands = np.flatnonzero((centres >= _VOICE_HERTZ[0]) & (centres <= _VOICE_HERTZ[1]))
    return np.asarray((2 * rows[:, voice_bands].mean(axis=1)).clip(0, 1))


def joined_chances(runs: Sequence[Array], description: Description) -> Array:
    """`speech_chances` of any number of runs of rows, end to end."""
    return np.concatenate([np.empty(0, np.float32), *(speech_chances(rows, description) for rows in runs)])


class EstimateQueue:
    """The rows of one utterance that may still be needed, for a user whose frames are not the estimator's."""

    def __init__(self, description: Description) -> None:
        self.rows = np.empty((0, row_width(description)), np.float32)
        self.first = 0
        """The number of the frame of row 0."""
        self.ended = False

    def add(self, rows: Array, last: bool) -> None:
        self.rows = np.concatenate((self.rows, rows))
        self.ended = last

    def drop(self, count: int) -> None:
        self.rows = self.rows[count:]
        self.first += count

    def take(self, frames: Sequence[int]) -> tuple[Array, Sequence[int]]:
        """Some rows, and the index in them of each of these frames, as far as they are known. The numbers may not fall.

        A frame before the utterance takes its first row, and once it has ended, a frame after it takes its last.
        """
        rows, first = self.rows, self.first
        indices: Sequence[int]
        if not len(rows):
            indices = ()
        elif isinstance(frames, range) and frames.start >= first and not self.ended:  # as below, but quicker
            indices = range(frames.start - first, min(frames.stop - first, len(rows)))
        else:
            newest = len(rows) - 1
            wanted = (max(frame - first, 0) for frame in frames)
            indices = [min(index, newest) for index in wanted if index <= newest or self.ended]
        if indices:
            self.drop(indices[-1])  # the last may be needed again
        return rows, indices
