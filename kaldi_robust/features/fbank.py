"""Mel filter bank energies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import floored_log
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class Fbank(Extractor, MelOptions):
    """Kaldi's filter bank features.

    Call it on (samples,) to get (frames, dim) float32. Lengths are in milliseconds, and frequencies in Hz.

    >>> kr.Fbank(num_mel_bins=80)(samples).shape
    (198, 80)
    """

    use_energy: bool = option(False, "Add a column with the frame's log energy")
    htk_compat: bool = option(False, "Put the energy last instead of first, as HTK does")
    use_log_fbank: bool = option(True, "Take the logarithm of each band")
    use_power: bool = option(True, "Filter the power spectrum, not the magnitude")

    @property
    def dim(self) -> int:
        return self.num_mel_bins + self.use_energy

    def from_spectra(self, spectra: Spectra) -> Array:
        bands = self.mel_bank(spectra.bins if self.use_power else np.sqrt(spectra.bins))
        if self.use_log_fbank:
            floored_log(bands)
        if not self.use_energy:
            return bands
        energy = self.log_energy(spectra)[:, None]
        return np.concatenate([bands, energy] if self.htk_compat else [energy, bands], axis=1)
