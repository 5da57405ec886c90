"""Mel-scale linear prediction cepstral coefficients.

Huerta and Stern, "Compensation for Environmental and Speaker Variability by Normalization of Pole Locations",
section 4.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import EPSILON, count_blocks, to_matrix
from kaldi_robust.dsp.cepstrum import autocorrelation_matrix, lifter_weights
from kaldi_robust.dsp.lpc import levinson_durbin, lpc_to_cepstra
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.spectrum import Spectra, short_time_spectra
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.native.lanes import LANES
from kaldi_robust.options import check_at_most, option

_WHITE_FLOOR = 1e-9  # of the frame's power: it keeps the poles of a pure tone inside the unit circle


def _default(name: str, value: Any) -> Any:
    """One of Kaldi's options with another default."""
    return field(default=value, metadata=MelOptions.__dataclass_fields__[name].metadata)


@dataclass(frozen=True, kw_only=True)
class MelLpcOptions(MelOptions):
    """All that decides where the poles lie, with the paper's settings as defaults."""

    frame_length: float = _default("frame_length", 20.0)
    window_type: str = _default("window_type", "hamming")
    preemphasis_coefficient: float = _default("preemphasis_coefficient", 0.0)
    num_mel_bins: int = _default("num_mel_bins", 40)
    lpc_order: int = option(11, "Order of the linear predictor", minimum=2, maximum=40)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_at_most(self, "lpc_order", "num_mel_bins")

    @cached_property
    def _to_autocorrelation(self) -> Array:
        """The (lpc_order + 1, num_mel_bins) matrix from mel powers to lags."""
        matrix = autocorrelation_matrix(self.lpc_order + 1, self.num_mel_bins).copy()
        matrix[0] *= 1 + _WHITE_FLOOR
        return matrix

    def autocorrelation(self, spectra: Spectra) -> Array:
        """Blocks of lags 0 to `lpc_order`: the inverse cosine transform of the mel powers."""
        # Uncompressed powers span more decades than float32 has digits.
        return np.asarray(self._to_autocorrelation @ self.mel_bank(spectra.bins).astype(np.float64))


class Predictors(NamedTuple):
    """The all-pole models of one utterance, as blocks."""

    frames: int
    lpc: Array
    """lpc_order + 1 rows: the coefficients of A(z), of which the first is 1."""
    power: Array
    """One row: lag 0 of the autocorrelation."""
    energy: Array
    """One row: the features' first column."""


@dataclass(frozen=True, kw_only=True)
class Mlpcc(MelLpcOptions, Extractor):
    """MLPCC: an energy term, then the cepstra of an all-pole model of the mel power spectrum.

    Call it on (samples,) to get (frames, dim) float32. Lengths are in milliseconds, and frequencies in Hz. From Huerta
    and Stern, "Compensation for Environmental and Speaker Variability by Normalization of Pole Locations".

    >>> kr.Mlpcc()(samples).shape
    (199, 13)
    """

    num_ceps: int = option(13, "Number of cepstra, C0 included", minimum=1, maximum=128)
    use_energy: bool = option(True, "Replace C0, the log power of the predictor's residual, by the frame's log energy")
    cepstral_lifter: float = option(0.0, "Q of the lifter 1 + Q/2 sin(pi n / Q); 0 for none", minimum=-1e6, maximum=1e6)

    @property
    def dim(self) -> int:
        return self.num_ceps

    @cached_property
    def _lifter(self) -> Array:
        return lifter_weights(self.num_ceps, self.cepstral_lifter)[:, None]

    def _predict(self, spectra: Spectra) -> Predictors:
        """The all-pole model of each frame, by the Levinson-Durbin recursion."""
        lags = self.autocorrelation(spectra)
        lpc, error = levinson_durbin(lags)
        energy = self.log_energy(spectra) if self.use_energy else np.log(np.maximum(error, EPSILON))
        return Predictors(spectra.frames, lpc, lags[:, 0], energy)

    def _cepstra(self, predictors: Predictors) -> Array:
        """Blocks of features: the energy term, then the liftered cepstra of the models."""
        cepstra = lpc_to_cepstra(predictors.lpc, self.num_ceps) * self._lifter
        cepstra[:, 0] = predictors.energy
        return np.asarray(cepstra)

    def from_spectra(self, spectra: Spectra) -> Array:
        return self._cepstra(self._predict(spectra))

    def predictors(self, signal: Array, key: str = "") -> Predictors:
        """The first half of a call, on a checked signal. Poles can be moved before the second half."""
        frames = self.num_frames(len(signal))
        blocks = count_blocks(frames)
        lpc = np.empty((blocks, self.lpc_order + 1, LANES))
        power = np.empty((blocks, LANES))
        energy = np.empty((blocks, LANES))
        for spectra in short_time_spectra(signal, self, key):
            run = slice(spectra.first // LANES, count_blocks(spectra.first + spectra.frames))
            _, lpc[run], power[run], energy[run] = self._predict(spectra)
        return Predictors(frames, lpc, power, energy)

    def from_predictors(self, predictors: Predictors) -> Array:
        """The second half of a call: the (frames, dim) features."""
        feats = to_matrix(self._cepstra(predictors), predictors.frames)
        return self._centered(feats)
