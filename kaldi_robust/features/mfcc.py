"""Mel-frequency cepstral coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import floored_log, project
from kaldi_robust.dsp.cepstrum import liftered_dct_matrix
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.features.mel_extractor import MelBankExtractor, MelLayout
from kaldi_robust.options import check_at_most, option


@dataclass(frozen=True, kw_only=True)
class Mfcc(MelBankExtractor):
    """Kaldi's MFCCs: the liftered cosine transform of log mel energies.

    Call it on (samples,) to get (frames, dim) float32. Lengths are in milliseconds, and frequencies in Hz.

    >>> kr.Mfcc(num_ceps=20)(samples).shape
    (198, 20)
    """

    _GROUP = "Features"

    num_ceps: int = option(13, "Number of cepstra, C0 included", minimum=1)
    use_energy: bool = option(True, "Replace C0 by the frame's log energy")
    cepstral_lifter: float = option(
        22.0, "Q of the lifter 1 + Q/2 sin(pi n / Q); 0 for none", minimum=-1e6, maximum=1e6
    )
    htk_compat: bool = option(False, "Put energy or C0 last, and scale C0 by sqrt(2), as HTK does")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_at_most(self, "num_ceps", "num_mel_bins")

    @property
    def dim(self) -> int:
        return self.num_ceps

    @cached_property
    def cepstral_matrix(self) -> Array:
        """The (num_ceps, num_mel_bins) matrix that takes log mel energies to cepstra, in the order of the output."""
        matrix = liftered_dct_matrix(self.num_ceps, self.num_mel_bins, self.cepstral_lifter)
        if self.htk_compat:
            matrix = np.vstack([matrix[1:], np.sqrt(2) * matrix[:1]])
        return np.asarray(matrix, np.float32)

    @property
    def mel_layout(self) -> MelLayout:
        return MelLayout(use_energy=self.use_energy, energy_last=self.htk_compat, matrix=self.cepstral_matrix)

    def from_spectra(self, spectra: Spectra) -> Array:
        cepstra = project(self.cepstral_matrix, floored_log(self.mel_bank(spectra.bins)))
        if self.use_energy:
            energy_row = -1 if self.htk_compat else 0
            cepstra[:, energy_row] = self.log_energy(spectra)
        return cepstra
