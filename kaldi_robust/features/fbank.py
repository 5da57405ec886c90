"""Mel filter bank energies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import floored_log
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.features.mel_extractor import MelBankExtractor, MelLayout
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class Fbank(MelBankExtractor):
    """Kaldi's filter bank features.

    Call it on (samples,) to get (frames, dim) float32. Lengths are in milliseconds, and frequencies in Hz.

    >>> kr.Fbank(num_mel_bins=80)(samples).shape
    (198, 80)
    """

    _GROUP = "Features"

    use_energy: bool = option(False, "Add a column with the frame's log energy")
    htk_compat: bool = option(False, "Put the energy last instead of first, as HTK does")
    use_log_fbank: bool = option(True, "Take the logarithm of each band")
    use_power: bool = option(True, "Filter the power spectrum, not the magnitude")

    @property
    def dim(self) -> int:
        return self.num_mel_bins + 1 if self.use_energy else self.num_mel_bins

    @property
    def mel_layout(self) -> MelLayout:
        return MelLayout(
            use_energy=self.use_energy,
            energy_last=self.htk_compat,
            use_power=self.use_power,
            use_log=self.use_log_fbank,
        )

    def from_spectra(self, spectra: Spectra) -> Array:
        bands = self.mel_bank(spectra.bins if self.use_power else np.sqrt(spectra.bins))
        return self.from_bands(bands, partial(self.log_energy, spectra))

    def from_bands(self, bands: Array, log_energy: Callable[[], Array]) -> Array:
        """Blocks of features from blocks of mel energies, which are used up. `log_energy` is called if it is needed."""
        if self.use_log_fbank:
            floored_log(bands)
        if not self.use_energy:
            return bands
        energy = log_energy()[:, None]
        return np.concatenate([bands, energy] if self.htk_compat else [energy, bands], axis=1)
