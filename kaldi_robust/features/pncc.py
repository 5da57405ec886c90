"""Power-normalised cepstral coefficients.

Kim and Stern, "Power-Normalized Cepstral Coefficients (PNCC) for Robust Speech Recognition". The constants are
theirs, and count frames of 10 ms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import from_blocks, project
from kaldi_robust.dsp.cepstrum import dct_matrix
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.gammatone import centre_frequencies, power_responses
from kaldi_robust.dsp.signal import as_signal, at_sample_frequency
from kaldi_robust.dsp.spectrum import short_time_spectra
from kaldi_robust.errors import OptionError
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles, Floats
from kaldi_robust.options import check_at_most, option

_FRAME_REACH = 2  # frames on each side, for the medium-time power
_CHANNEL_REACH = 4  # channels on each side, over which the gains are smoothed
_RISE, _FALL = 0.999, 0.5  # the memory of the asymmetric filter
_FIRST_SHARE = 0.9  # that filter starts at this share of its first input
_PEAK_DECAY = 0.85
_MASKED_SHARE = 0.2  # of the peak, which takes the place of a power that the peak masks
_EXCITATION = 2.0  # a frame counts as speech if its power is this many times the noise
_MOST_GAIN = 1e6
_MEAN_MEMORY = 0.999
_EXPONENT = 1 / 15
_TINY = 1e-20


def _lower_envelope(previous: float, value: float) -> float:
    """The asymmetric filter: slow to rise, quick to fall."""
    memory = _RISE if value >= previous else _FALL
    return memory * previous + (1 - memory) * value


@kernel
def _suppression_gains(powers: Floats, frames: int, channels: int, state: Doubles, gains: Floats) -> None:
    """The gain of each power, by asymmetric noise suppression and temporal masking. `state` is 3 * channels zeros."""
    noise, floor, peak = state, state[channels:], state[2 * channels :]
    for m in range(frames):
        first, stop = max(m - _FRAME_REACH, 0), min(m + _FRAME_REACH + 1, frames)
        for c in range(channels):
            medium = _TINY
            for n in range(first, stop):
                medium += powers[n * channels + c] / (stop - first)
            noise[c] = _lower_envelope(noise[c], medium) if m else _FIRST_SHARE * medium
            excess = max(medium - noise[c], 0.0)
            floor[c] = _lower_envelope(floor[c], excess) if m else _FIRST_SHARE * excess
            unmasked = excess if excess >= _PEAK_DECAY * peak[c] else _MASKED_SHARE * peak[c]
            peak[c] = max(_PEAK_DECAY * peak[c], excess)
            kept = max(unmasked, floor[c]) if medium >= _EXCITATION * noise[c] else floor[c]
            gains[m * channels + c] = min(kept / medium, _MOST_GAIN)


@kernel
def _running_mean(values: Doubles, count: int, mean: float) -> None:
    """Replace the values by their running mean, which starts from `mean`."""
    for m in range(count):
        mean = _MEAN_MEMORY * mean + (1 - _MEAN_MEMORY) * values[m]
        values[m] = mean


def normalised_powers(powers: Array) -> Array:
    """Suppress noise and echoes in (frames, channels) powers, and divide by their running mean."""
    frames, channels = powers.shape
    powers = np.ascontiguousarray(powers, np.float32)
    gains = np.empty_like(powers)
    _suppression_gains(powers, frames, channels, np.zeros(3 * channels), gains)
    near = np.abs(np.subtract.outer(np.arange(channels), np.arange(channels))) <= _CHANNEL_REACH
    smoothing = near / near.sum(axis=0)
    cleaned = powers * (gains @ smoothing)
    levels = cleaned.mean(axis=1)
    _running_mean(levels, frames, float(levels.mean()))  # starting from the utterance's mean leaves no transient
    return np.asarray(cleaned / (levels[:, None] + _TINY))


@dataclass(frozen=True, kw_only=True)
class Pncc(FrameOptions):
    """PNCC, on Kaldi's framing, so that alignments of MFCCs fit them.

    Call it on (samples,) to get (frames, dim) float32. Lengths are in milliseconds, and frequencies in Hz. From Kim and
    Stern, "Power-Normalized Cepstral Coefficients (PNCC) for Robust Speech Recognition".

    >>> kr.Pncc()(samples).shape
    (198, 13)
    """

    num_ceps: int = option(13, "Number of cepstra, C0 included", minimum=1)
    num_channels: int = option(40, "Number of gammatone channels", minimum=1, maximum=1024)
    low_freq: float = option(200.0, "Centre of the lowest channel, in Hz", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_at_most(self, "num_ceps", "num_channels")
        if self.low_freq >= self.sample_frequency / 2:
            raise OptionError(f"--low-freq={self.low_freq:g} is not below half of --sample-frequency; lower it")

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self.num_ceps

    @cached_property
    def _filters(self) -> Array:
        """The (channels, bins) gammatone weights, of which each row sums to 1."""
        nyquist = self.sample_frequency / 2
        centres = centre_frequencies(self.num_channels, self.low_freq, nyquist)
        responses = power_responses(centres, np.linspace(0, nyquist, self.fft_size // 2 + 1))
        return np.asarray(responses / responses.sum(axis=1, keepdims=True), np.float32)

    def __call__(
        self, samples: ArrayLike, *, sample_rate: float | None = None, full_scale: float | None = None, key: str = ""
    ) -> Array:
        """The (frames, dim) float32 features of one channel of audio. The arguments are those of `Mfcc`."""
        signal = at_sample_frequency(as_signal(samples, full_scale), sample_rate, self)
        powers = np.empty((self.num_frames(len(signal)), self.num_channels), np.float32)
        for run in short_time_spectra(signal, self, key):
            from_blocks(project(self._filters, run.bins), powers[run.first : run.first + run.frames])
        loudness = normalised_powers(powers) ** _EXPONENT if len(powers) else powers
        return np.asarray(loudness @ dct_matrix(self.num_ceps, self.num_channels).T, np.float32)
