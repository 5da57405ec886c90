"""Between samples and the spectra that `algebra` works on. Only the bins up to 8 kHz are kept."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.overlap_add import overlap_add
from kaldi_robust.microphones.algebra import new_array
from kaldi_robust.native.lanes import LANES

OVERLAP = 4
_SHIFT_SECONDS = 0.016
_TOP_HERTZ = 8000
_RUN_VALUES = 1 << 16  # are transformed at a time, so that they stay in the cache


class Transform:
    """Hann windows that come about every `seconds`, and last four times as long."""

    def __init__(self, rate: float, seconds: float = _SHIFT_SECONDS) -> None:
        self.rate = rate
        self.shift = int(fft.next_fast_len(round(rate * seconds), real=True))
        self.size = OVERLAP * self.shift
        self.lead = self.size - self.shift
        """With this many samples before and after it, each sample lies under a full set of windows."""
        self.groups = min(round(_TOP_HERTZ * self.size / rate), self.size // 2) // LANES
        self.hertz = np.arange(self.groups * LANES) * rate / self.size
        self._window = np.hanning(self.size + 1)[:-1].astype(np.float32)
        self._synthesis = self._window * np.float32(self.shift / np.square(self._window).sum())

    def centres(self, first: int, stop: int) -> Array:
        """The sample at the centre of each of those frames, if frame 0 starts `lead` samples before the signal."""
        return np.arange(first, stop) * self.shift + self.size // 2 - self.lead

    def spectra(self, samples: Array, history: int = 0) -> Array:
        """The spectra of the frames that lie wholly within (channels, samples), after `history` frames of zeros."""
        channels = len(samples)
        frames = max((samples.shape[1] - self.lead) // self.shift, 0)
        spectra = new_array(self.groups, history + frames, channels)
        run = _RUN_VALUES // (channels * self.size) + 1
        for first in range(0, frames, run):
            part = samples[:, first * self.shift : (first + run) * self.shift + self.lead]
            bins = fft.rfft(sliding_window_view(part, self.size, axis=1)[:, :: self.shift] * self._window)
            parts = bins.view(np.float32)[:, :, : 2 * len(self.hertz)].reshape(channels, -1, self.groups, LANES, 2)
            spectra[:, history + first : history + first + run] = parts.transpose(2, 1, 0, 4, 3)
        return spectra

    def whole_spectra(self, samples: Array, history: int = 0) -> Array:
        """The same for all frames that touch (channels, samples). Frame 0 starts `lead` samples before them."""
        return self.spectra(np.pad(samples, ((0, 0), (self.lead, self.size))), history)

    def whole_samples(self, spectra: Array, length: int) -> Array:
        """The way back from those, to (channels, length)."""
        return self.samples(spectra)[:, self.lead : self.lead + length]

    def samples(self, spectra: Array) -> Array:
        """(channels, samples) under those frames. The first and the last `lead` lack some of their frames."""
        _, frames, channels = spectra.shape[:3]
        sums = np.zeros((channels, frames * self.shift + self.lead), np.float32)
        run = _RUN_VALUES // self.size + 1
        for first in range(0, frames, run):
            real, imag = spectra[:, first : first + run].transpose(3, 2, 1, 0, 4)
            bins = np.zeros((channels, real.shape[1], self.size // 2 + 1), np.complex64)
            kept = bins[:, :, : len(self.hertz)].reshape(real.shape)
            kept.real, kept.imag = real, imag
            windowed = fft.irfft(bins, self.size)
            windowed *= self._synthesis
            overlap_add(windowed, self.shift, first, sums)
        return sums

    def as_rows(self, values: Array) -> Array:
        """From (frames, bins) to (groups, frames, LANES)."""
        return np.ascontiguousarray(values.reshape(len(values), self.groups, LANES).swapaxes(0, 1), np.float32)


transform_for = lru_cache(maxsize=4)(Transform)
