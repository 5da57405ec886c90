"""Mel-frequency cepstral coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import floored_log, project
from kaldi_robust.dsp.cepstrum import dct_matrix, lifter_weights
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.errors import OptionError
from kaldi_robust.features.mel_kernel import FusedExtractor, MelLayout
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class Mfcc(FusedExtractor):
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
        if self.num_ceps > self.num_mel_bins:
            raise OptionError(f"--num-ceps={self.num_ceps} exceeds --num-mel-bins={self.num_mel_bins}; lower it")

    @property
    def dim(self) -> int:
        return self.num_ceps

    @cached_property
    def cepstral_matrix(self) -> Array:
        """From log mel energies to cepstra, in the order of the output."""
        lifter = lifter_weights(self.num_ceps, self.cepstral_lifter)
        matrix = lifter[:, None] * dct_matrix(self.num_ceps, self.num_mel_bins)
        if self.htk_compat:
            matrix = np.vstack([matrix[1:], np.sqrt(2) * matrix[:1]])
        return np.asarray(matrix, np.float32)

    def _mel_layout(self) -> MelLayout:
        column = (self.dim - 1) * self.htk_compat if self.use_energy else -1
        return MelLayout(column, matrix=self.cepstral_matrix)

    def from_spectra(self, spectra: Spectra) -> Array:
        cepstra = project(self.cepstral_matrix, floored_log(self.mel_bank(spectra.bins)))
        if self.use_energy:
            cepstra[:, -1 if self.htk_compat else 0] = self.log_energy(spectra)
        return cepstra
