"""The signal path of power distribution normalisation: from audio to band powers, and from band weights to audio."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import to_blocks, to_matrix
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import MAX_FRAME_SAMPLES, FrameOptions
from kaldi_robust.dsp.gammatone import centre_frequencies, power_responses
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.overlap_add import leading_frames
from kaldi_robust.dsp.resynthesis import Analyzer, Synthesizer, packed_power
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.errors import InputError
from kaldi_robust.options import Options, option

_LOWEST_CENTRE = 200.0  # Hz
_LEAST_RATE = 1000  # Hz
_NEGLIGIBLE = 1e-5  # a filter ends 50 dB down, which leaves a quarter of the work
_LEAST_WEIGHT = 1e-24  # keeps slow, denormal numbers out of the gains


@dataclass(frozen=True, kw_only=True)
class PpdnSettings(Options):
    """The options that clean statistics depend on."""

    window_length: float = option(100.0, "Length of the analysis window, in milliseconds", minimum=20, maximum=400)
    num_channels: int = option(40, "Number of gammatone channels", minimum=1, maximum=256)
    forgetting_factor: float = option(
        0.98, "The online form's λ: the share of its averages kept at each 10 ms frame", minimum=0.5, maximum=0.999
    )


def checked_rate(rate: float, window_length: float) -> float:
    """The sample rate, if frames of that many milliseconds can be taken at it."""
    highest = 1000 * MAX_FRAME_SAMPLES / window_length
    if not isinstance(rate, numbers.Real) or not _LEAST_RATE <= float(rate) <= highest:
        raise InputError(
            f"the sample rate is {rate!r}, but with --window-length={window_length:g} it must be from "
            f"{_LEAST_RATE} to {highest:.0f} Hz; check the rate, or resample the audio"
        )
    return float(rate)


def band_centres(rate: float, channels: int) -> Array:
    """The centre frequency of each channel, in Hz."""
    return centre_frequencies(channels, _LOWEST_CENTRE, rate / 2)


class Bands:
    """The frames and the filters for one sample rate. Get them from `bands_for`."""

    def __init__(self, rate: float, window_length: float, channels: int) -> None:
        self.channels = channels
        self.framing = FrameOptions(
            sample_frequency=rate,
            frame_length=window_length,
            window_type="hamming",
            dither=0,
            preemphasis_coefficient=0,  # the Analyzer does it across frames, so that it can be undone
            remove_dc_offset=False,
        )
        self._leading_frames = leading_frames(self.framing)
        responses = power_responses(band_centres(rate, channels), np.fft.rfftfreq(self.framing.fft_size, 1 / rate))
        self.band_sums = FilterBank(np.where(responses < _NEGLIGIBLE, 0, responses))
        """Equation 1: from the powers of the FFT bins to those of the channels."""
        shares = np.where(responses < _NEGLIGIBLE * responses.sum(axis=0), 0, responses)
        self.bin_gains = FilterBank((shares / shares.sum(axis=0)).T)
        """Equation 12, read as a gain on power of Σ w |H|² / Σ |H|², so that weights of one change nothing."""

    def first_frame(self, spectra: Spectra) -> int:
        """The number of the first of an `Analyzer`'s frames, where the first that lies wholly in the signal has 0."""
        return spectra.first - self._leading_frames

    def powers(self, signal: Signal) -> Array:
        """P, as (frames, channels), for the frames that lie wholly in the signal."""
        result = np.empty((self.framing.num_frames(len(signal)), self.channels), np.float32)
        filled = 0
        for _, powers in BandAnalyzer(self).runs(signal, last=True):
            result[filled : filled + len(powers)] = powers
            filled += len(powers)
        return result


@lru_cache(maxsize=8)
def bands_for(rate: float, window_length: float, channels: int) -> Bands:
    """The bands for a sample rate in Hz and a window in milliseconds. The last few are kept."""
    return Bands(rate, window_length, channels)


class Run(NamedTuple):
    """Some frames in a row."""

    spectra: Spectra
    powers: Array
    """(frames, channels), for the whole frames only: one that passes an end of the signal is too weak."""


class BandAnalyzer:
    """Measures one signal as it arrives."""

    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self._analyzer = Analyzer(bands.framing)
        self.received = 0
        """The number of samples so far."""

    def runs(self, samples: Signal, last: bool) -> Iterator[Run]:
        """The runs of frames that these samples complete. With `last`, the signal ends after them."""
        self.received += len(samples)
        whole = self._bands.framing.num_frames(self.received)
        for spectra in self._analyzer.spectra(samples, last):
            powers = to_matrix(self._bands.band_sums(packed_power(spectra.bins)), spectra.frames)
            first = self._bands.first_frame(spectra)
            yield Run(spectra, powers[max(-first, 0) : max(whole - first, 0)])


class Reshaper:
    """Weights the bands of one signal's spectra, and turns them back into audio."""

    def __init__(self, bands: Bands, tapered: bool = True) -> None:
        self._bands = bands
        self._synthesizer = Synthesizer(bands.framing, tapered)
        self._sent = 0

    def samples(self, spectra: Spectra, weights: Array, first: int, length: int) -> Array:
        """The next samples of a signal of `length`. Row 0 of `weights` belongs to whole frame `first`.

        A frame without a row takes the nearest one. With no rows at all, the weights are one.
        """
        if not len(weights):
            weights = np.ones((1, self._bands.channels), np.float32)
        rows = weights.take(np.arange(spectra.frames) + self._bands.first_frame(spectra) - first, axis=0, mode="clip")
        gains = self._bands.bin_gains(to_blocks(np.maximum(rows, _LEAST_WEIGHT)))
        samples = self._synthesizer.samples(spectra, gains)[: length - self._sent]
        self._sent += len(samples)
        return samples
