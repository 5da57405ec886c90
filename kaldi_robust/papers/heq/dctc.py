"""Discrete cosine transform coefficients (DCTCs): a cosine series of the log spectrum on a warped frequency axis.

Prasad and Zahorian classify vowels with them, but only cite a definition. Ours is

    c[i] = w[i] * integral from 0 to 1 of ln P(f(u)) cos(pi i u) du,    w[0] = 1, and else sqrt(2),

where u is the bilinearly warped frequency, scaled to run from 0 to 1 over the band. No filter bank smooths P.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import floored_log, project
from kaldi_robust.dsp.framing import MAX_FRAME_SAMPLES
from kaldi_robust.dsp.mel import upper_limit
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.dsp.warping import bilinear
from kaldi_robust.errors import OptionError
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class Dctc(Extractor):
    """Cosine coefficients of the log power spectrum, on a warped frequency axis.

    Call it on (samples,) to get (frames, dim) float32. Lengths are in milliseconds, and frequencies in Hz. As in Prasad
    and Zahorian, "Nonlinear Transformations of Speech Features to Compensate for Channel and Noise Effects in Speech
    Recognition".

    >>> kr.Dctc()(samples).shape
    (198, 13)
    """

    num_ceps: int = option(13, "Number of coefficients, the zeroth included", minimum=1, maximum=1024)
    low_freq: float = option(70.0, "Where the band starts, in Hz", minimum=0)
    high_freq: float = option(0.0, "Where the band ends, in Hz; if 0 or less, relative to Nyquist")
    bilinear_coeff: float = option(
        0.45, "Coefficient of the frequency warp; above 0 it stretches low frequencies", minimum=-0.95, maximum=0.95
    )
    use_energy: bool = option(False, "Replace the zeroth coefficient by the frame's log energy")
    min_fft_size: int = option(
        0, "Pad each frame to at least this many points; the paper has 1024", minimum=0, maximum=MAX_FRAME_SAMPLES
    )

    @cached_property
    def fft_size(self) -> int:
        even_size = self.min_fft_size + self.min_fft_size % 2
        return max(self._least_fft_size, even_size)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.low_freq < self._top <= self.sample_frequency / 2:
            raise OptionError(
                f"the band would run from {self.low_freq:g} to {self._top:g} Hz; make --low-freq and --high-freq rise "
                f"within half of --sample-frequency={self.sample_frequency:g}"
            )
        bins = np.count_nonzero(np.diff(self._bin_edges))
        if self.num_ceps > bins:
            raise OptionError(
                f"--num-ceps={self.num_ceps} exceeds the {bins} FFT bins in the band; "
                "lower it, widen the band or raise --frame-length"
            )

    @property
    def dim(self) -> int:
        return self.num_ceps

    @property
    def _top(self) -> float:
        """Where the band ends, in Hz."""
        return upper_limit(self.high_freq, self.sample_frequency)

    @cached_property
    def _bin_edges(self) -> Array:
        """The edges between the FFT bins in Hz, confined to the band."""
        edges = (np.arange(self.fft_size // 2 + 2) - 0.5) * self.sample_frequency / self.fft_size
        return np.clip(edges, self.low_freq, self._top)

    @cached_property
    def _basis(self) -> Array:
        """Each cosine integrated exactly over each bin, so that a change of gain moves c[0] alone."""
        warped = bilinear(2 * np.pi * self._bin_edges / self.sample_frequency, -self.bilinear_coeff)
        u = (warped - warped[0]) / (warped[-1] - warped[0])
        basis = np.diff(u * np.sinc(np.arange(self.num_ceps)[:, None] * u))
        basis[1:] *= np.sqrt(2)
        return np.asarray(basis, np.float32)

    def from_spectra(self, spectra: Spectra) -> Array:
        coefficients = project(self._basis, floored_log(spectra.bins.copy()))
        if self.use_energy:
            coefficients[:, 0] = self.log_energy(spectra)
        return coefficients
