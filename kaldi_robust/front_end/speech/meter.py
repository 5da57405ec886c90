"""The measures of a signal that need no estimator: its level, its clipping and its bandwidth."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import to_matrix
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.dsp.spectrum import Framer
from kaldi_robust.estimator.bands import bin_frequencies

_BAND_HERTZ = 250
_DECIBELS = range(-60, 240)
_VOICE_BANDS = slice(1, 12)
_FAINT_DB = 35  # under those bands
_STEADY_DB = 9  # steady noise spans about 6 dB in such a band
_LEAST_PEAK = 64  # under this, rounding alone puts many samples at the peak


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
        self.count += int(np.count_nonzero(values >= max(0.999 * self.size, _LEAST_PEAK)))


class Meter:
    """The level, the clipping and the bandwidth of a signal that comes in pieces."""

    def __init__(self, rate: float) -> None:
        framing = FrameOptions(sample_frequency=rate, dither=0, frame_shift=25, window_type="blackman")
        self._framer = Framer(framing)
        self._nyquist = rate / 2
        bands = int(np.ceil(self._nyquist / _BAND_HERTZ))
        band_of_bin = np.minimum(bin_frequencies(framing) // _BAND_HERTZ, bands - 1)
        self._bank = FilterBank(band_of_bin == np.arange(bands)[:, None])
        self._histograms = np.zeros((bands, len(_DECIBELS)), np.int64)
        self._energy = 0.0
        self._count = 0
        self._positive, self._negative = _Peak(), _Peak()

    def add(self, piece: Array) -> None:
        samples = piece.astype(np.float64)
        self._energy += float(samples @ samples)
        self._count += len(samples)
        self._positive.add(samples)
        self._negative.add(-samples)
        self._framer.add(piece, last=False)
        bands = len(self._histograms)
        for run in self._framer.spectra():
            powers = to_matrix(self._bank(run.bins), run.frames)
            decibels = 10 * np.log10(powers[powers.any(axis=1)] + 1e-20)
            steps = (decibels - _DECIBELS.start).clip(0, len(_DECIBELS) - 1).astype(np.int64)
            np.add.at(self._histograms, (np.arange(bands), steps), 1)

    def level(self) -> float | None:
        """In dB relative to full scale."""
        return 10 * float(np.log10(self._energy / self._count / FULL_SCALE**2)) if self._energy else None

    def clipped_share(self) -> float | None:
        """A few samples always lie at the peaks, and do not count."""
        if not self._count:
            return None
        return sum(peak.count for peak in (self._positive, self._negative) if peak.count > 3) / self._count

    def _quantile(self, share: float) -> Array:
        """For each band, the step of `_DECIBELS` under which that share of the frames lie."""
        counts = self._histograms.cumsum(axis=1)
        return np.asarray((counts >= share * counts[0, -1]).argmax(axis=1))

    def bandwidth(self, speech_share: float) -> float | None:
        """The top of the highest band that is not faint, and that varies as speech does, if there is speech."""
        if not self._histograms.any():
            return None
        quiet = self._quantile(0.2)
        loud = self._quantile(1 - 0.02 * (speech_share or 1))
        present = loud > np.median(loud[_VOICE_BANDS]) - _FAINT_DB
        varying = present & (loud - quiet >= _STEADY_DB)
        if speech_share and varying.any():
            present = varying
        return min(float(np.flatnonzero(present)[-1] + 1) * _BAND_HERTZ, self._nyquist)
