"""The measures of a signal that need no estimator: its level, its clipping and its bandwidth."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE, LEAST_PEAK
from kaldi_robust.front_end.speech.bandwidth import BandwidthMeter


class _Peak:
    """The largest of the values so far, and how many of them lie at it."""

    def __init__(self) -> None:
        self.size = 0.0
        self.count = 0

    def add(self, values: Array) -> None:
        largest = float(values.max(initial=0))
        if largest > 1.001 * self.size:
            self.size = largest
            self.count = 0
        self.count += int(np.count_nonzero(values >= max(0.999 * self.size, LEAST_PEAK)))


class Meter:
    """The level, the clipping and the bandwidth of a signal that comes in pieces."""

    def __init__(self, rate: float) -> None:
        self._bandwidth = BandwidthMeter(rate)
        self._energy = 0.0
        self._count = 0
        self._positive, self._negative = _Peak(), _Peak()

    def add(self, piece: Array) -> None:
        samples = piece.astype(np.float64)
        self._energy += float(samples @ samples)
        self._count += len(samples)
        self._positive.add(samples)
        self._negative.add(-samples)
        self._bandwidth.add(samples, lowest=-self._negative.size, highest=self._positive.size)

    def level(self) -> float | None:
        """In dB relative to full scale."""
        return 10 * float(np.log10(self._energy / self._count / FULL_SCALE**2)) if self._energy else None

    def clipped_share(self) -> float | None:
        """A few samples always lie at the peaks, and do not count."""
        if not self._count:
            return None
        return sum(peak.count for peak in (self._positive, self._negative) if peak.count > 3) / self._count

    def bandwidth(self, speech_share: float) -> float | None:
        """In Hz, given the share of the signal that is speech."""
        return self._bandwidth.bandwidth(speech_share)
