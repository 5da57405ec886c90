"""Perceptual linear prediction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import project
from kaldi_robust.dsp.cepstrum import autocorrelation_matrix, lifter_weights
from kaldi_robust.dsp.lpc import levinson_durbin, lpc_to_cepstra
from kaldi_robust.dsp.mel import MelOptions, to_hertz
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.errors import OptionError
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.options import option


def equal_loudness(hertz: Array) -> Array:
    """The ear's sensitivity at each frequency, as a weight on power."""
    square = np.square(hertz, dtype=np.float64)
    return np.asarray((square / (square + 1.6e5)) ** 2 * (square + 1.44e6) / (square + 9.61e6))


@dataclass(frozen=True, kw_only=True)
class Plp(Extractor, MelOptions):
    """Kaldi's PLP: the cepstra of an all-pole model of compressed, loudness-weighted mel energies.

    Call it on (samples,) to get (frames, dim) float32. Lengths are in milliseconds, and frequencies in Hz. After
    Hermansky, "Perceptual Linear Predictive (PLP) Analysis of Speech".

    >>> kr.Plp()(samples).shape
    (198, 13)
    """

    _GROUP = "Features"

    _WINDOWED_ENERGY_FLOOR: ClassVar[float] = float(np.finfo(np.float32).tiny)

    lpc_order: int = option(12, "Order of the linear predictor", minimum=1, maximum=1024)
    num_ceps: int = option(13, "Number of cepstra, C0 included", minimum=1)
    use_energy: bool = option(True, "Replace C0 by the frame's log energy")
    compress_factor: float = option(0.33333, "Exponent that turns intensity into loudness", above=0, maximum=1)
    cepstral_lifter: int = option(22, "Q of the lifter 1 + Q/2 sin(pi n / Q); 0 for none", minimum=-1e6, maximum=1e6)
    cepstral_scale: float = option(1.0, "Factor on all cepstra", minimum=-1e6, maximum=1e6)
    htk_compat: bool = option(False, "Put energy or C0 last, as HTK does")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.lpc_order + 1:
            raise OptionError(f"--num-ceps={self.num_ceps} needs --lpc-order={self.num_ceps - 1} or more; raise it")
        if self.lpc_order >= 2 * (self.num_mel_bins + 1):
            raise OptionError(
                f"--lpc-order={self.lpc_order} is more than --num-mel-bins={self.num_mel_bins} can determine; lower it"
            )

    @property
    def dim(self) -> int:
        return self.num_ceps

    @cached_property
    def _to_autocorrelation(self) -> Array:
        """The matrix that takes compressed mel energies to the lags 0 to `lpc_order`."""
        # (weight * energy)**c is weight**c * energy**c, so the loudness weights fold into the matrix.
        weights = equal_loudness(to_hertz(self.mel_edges[1:-1])) ** self.compress_factor
        return np.ascontiguousarray(autocorrelation_matrix(self.lpc_order + 1, self.num_mel_bins) * weights, np.float32)

    @cached_property
    def _scales(self) -> Array:
        """The factor on each cepstrum, as a column."""
        return self.cepstral_scale * lifter_weights(self.num_ceps, self.cepstral_lifter)[:, None]

    def from_spectra(self, spectra: Spectra) -> Array:
        return self.from_bands(self.mel_bank(spectra.bins), partial(self.log_energy, spectra))

    def from_bands(self, bands: Array, log_energy: Callable[[], Array]) -> Array:
        """Blocks of features from blocks of mel energies. `log_energy` is called if it is needed."""
        loudness = bands ** np.float32(self.compress_factor)
        lpc, error = levinson_durbin(project(self._to_autocorrelation, loudness))
        cepstra = lpc_to_cepstra(lpc, self.num_ceps)
        cepstra[:, 0] = np.maximum(np.log(error), 0)  # Kaldi floors the logarithm itself
        cepstra *= self._scales
        if self.use_energy:
            cepstra[:, 0] = log_energy()
        return np.roll(cepstra, -1, axis=1) if self.htk_compat else cepstra
