"""Log power spectra."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import floored_log
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class Spectrogram(Extractor):
    """Kaldi's spectrogram: the log power of each FFT bin, with the log energy in place of bin 0.

    Call it on (samples,) to get (frames, dim) float32. Lengths are in milliseconds, and frequencies in Hz.

    >>> kr.Spectrogram()(samples).shape
    (198, 257)
    """

    return_raw_fft: bool = option(False, "Give the FFT itself: DC, Nyquist, then real and imaginary parts in turn")

    @property
    def dim(self) -> int:
        return self.fft_size if self.return_raw_fft else self.fft_size // 2 + 1

    @property
    def packed_spectra(self) -> bool:
        return self.return_raw_fft

    def from_spectra(self, spectra: Spectra) -> Array:
        if self.return_raw_fft:
            return spectra.bins
        feats = floored_log(spectra.bins.copy())
        feats[:, 0] = self.log_energy(spectra)
        return feats
