"""What all extractors share. An extractor is its own set of options, and is called on samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import EPSILON, from_blocks
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.signal import as_signal, at_sample_frequency
from kaldi_robust.dsp.spectrum import Spectra, short_time_spectra
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class Extractor(FrameOptions, ABC):
    """Features that are a function of each frame's spectrum."""

    _WINDOWED_ENERGY_FLOOR: ClassVar[float] = EPSILON

    energy_floor: float = option(0.0, "Least value of the energy, before its logarithm", maximum=1e38)
    raw_energy: bool = option(True, "Measure energy before pre-emphasis and the window, not after")
    subtract_mean: bool = option(False, "Subtract each utterance's mean from its features")

    @property
    @abstractmethod
    def dim(self) -> int:
        """The number of columns."""

    @abstractmethod
    def from_spectra(self, spectra: Spectra) -> Array:
        """Blocks of `dim` rows. The spectra are left as they were."""

    @property
    def _packed(self) -> bool:
        return False

    def log_energy(self, spectra: Spectra) -> Array:
        """One row for each block."""
        row, floor = (0, EPSILON) if self.raw_energy else (1, self._WINDOWED_ENERGY_FLOOR)
        return np.asarray(np.log(np.maximum(spectra.energies[:, row], max(floor, self.energy_floor))))

    def __call__(
        self, samples: ArrayLike, *, sample_rate: float | None = None, full_scale: float | None = None, key: str = ""
    ) -> Array:
        """The (frames, dim) float32 features of one channel of audio.

        `sample_rate` is the audio's, if it may differ from `sample_frequency`. `full_scale` is 1 for samples
        within ±1 and 32768 for the 16-bit scale; only int16 samples may omit it. `key` seeds the dither, as an
        utterance's key does in the programs.
        """
        signal = at_sample_frequency(as_signal(samples, full_scale), sample_rate, self)
        feats = np.empty((self.num_frames(len(signal)), self.dim), np.float32)
        for spectra in short_time_spectra(signal, self, key, self._packed):
            from_blocks(self.from_spectra(spectra), feats[spectra.first : spectra.first + spectra.frames])
        if self.subtract_mean and len(feats):
            feats -= feats.mean(axis=0, dtype=np.float64)
        return feats
