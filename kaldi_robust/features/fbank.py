"""Mel filter bank energies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import floored_log
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.spectrum import FramePlan, Spectra
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.features.mel_kernel import LiveMelFeatures, MelFeatures, MelPlan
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

    def frame_reader(self, live: bool = False) -> MelFeatures | LiveMelFeatures:
        return LiveMelFeatures(_reader(self)) if live else _reader(self)

    def from_spectra(self, spectra: Spectra) -> Array:
        bands = self.mel_bank(spectra.bins if self.use_power else np.sqrt(spectra.bins))
        return self.from_bands(bands, partial(self.log_energy, spectra))

    def from_bands(self, bands: Array, log_energy: Callable[[], Array]) -> Array:
        """The rest of the way, from blocks of mel energies, which are used up."""
        if self.use_log_fbank:
            floored_log(bands)
        if not self.use_energy:
            return bands
        energy = log_energy()[:, None]
        return np.concatenate([bands, energy] if self.htk_compat else [energy, bands], axis=1)


@lru_cache(maxsize=64)
def _reader(fbank: Fbank) -> MelFeatures:
    bank, (row, floor) = fbank.mel_bank, fbank.energy_source
    plan = MelPlan(
        weights=bank.packed,
        limits=bank.limits,
        bands=fbank.num_mel_bins,
        use_power=fbank.use_power,
        use_log=fbank.use_log_fbank,
        matrix=np.empty(1, np.float32),
        cepstra=0,
        first_band=int(fbank.use_energy and not fbank.htk_compat),
        dim=fbank.dim,
        energy_column=(fbank.dim - 1) * fbank.htk_compat if fbank.use_energy else -1,
        energy_row=row,
        energy_floor=floor,
    )
    return MelFeatures(FramePlan.of(fbank), plan)
