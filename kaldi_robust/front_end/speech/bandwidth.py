"""The highest frequency that holds speech.

Audio that came from a lower rate is seldom empty above its old band. The resampler leaves a mirror image of the
spectrum there, clipping spreads over all frequencies, and dither adds steady noise. None of those counts.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_robust.arrays import Array

_FRAME_SECONDS = 0.025
_PREEMPHASIS = 0.97
_BAND_HERTZ = 250
_DECIBELS = range(-60, 240)
_VOICE_BANDS = slice(1, 12)
_WEAK_DB = 10  # under those bands
_FAINT_DB = 35
_STEADY_DB = 9  # steady noise spans about 7 dB in one band
_POOLED_BANDS = 4
_POOLED_STEADY_DB = 6  # and about 4 dB in that many together
_QUIET_SHARE = 0.2  # of the frames
_LOUD_SHARE = 0.02  # of the speech
_ROUNDING_POWER = 1 / 12
_CLIPPED_SHARE = 0.999  # of the peak
_LEAST_UNCLIPPED_SHARE = 0.1  # of the frames
_SOURCE_RATES = 8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000
_MIRROR_STEP = 3  # bins; the window makes nearer ones alike
_IMAGE_COHERENCE = 0.35
_IMAGE_DEVIATIONS = 2.5  # over the coherence that chance gives
_CONTROL_HERTZ = 600  # a harmonic of any mains buzz
_TINY = 1e-20


class _Levels:
    """For each band, how many frames had each level."""

    def __init__(self, bands: int) -> None:
        self._counts = np.zeros((bands, len(_DECIBELS)), np.int64)
        self.frames = 0

    def add(self, powers: Array) -> None:
        """`powers` are (frames, bands)."""
        decibels = 10 * np.log10(powers + _TINY)
        steps = (decibels - _DECIBELS.start).clip(0, len(_DECIBELS) - 1).astype(np.int64)
        np.add.at(self._counts, (np.arange(len(self._counts)), steps), 1)
        self.frames += len(powers)

    def quantile(self, share: float) -> Array:
        """For each band, the step of `_DECIBELS` under which that share of the frames lie."""
        return np.asarray((self._counts.cumsum(axis=1) >= share * self.frames).argmax(axis=1))

    def span(self, loud_quantile: float) -> Array:
        """For each band, the decibels from its quiet frames to its loud ones."""
        return np.asarray(self.quantile(loud_quantile) - self.quantile(_QUIET_SHARE))


class _Mirror:
    """Finds the bands that are only an image of the spectrum under half of some lower rate.

    Audio that was sampled at a rate r has X(r - f) = X(f)*, and a resampler only weakens that image. So the product
    X(r - f) X(f) has one phase in all frames, once their starts are allowed for. In other audio its phase is random,
    except in a buzz that has r as a harmonic. A buzz is as coherent at a control rate near r, and an image is not.
    """

    def __init__(self, source_rate: int, frequencies: Array, band_of_bin: Array) -> None:
        self.edge = source_rate / 2
        self._rates = np.array([source_rate, source_rate + _CONTROL_HERTZ])
        self._upper = np.flatnonzero((frequencies > self.edge) & (frequencies < source_rate))[::_MIRROR_STEP]
        rate_bins = np.rint(self._rates / frequencies[1]).astype(np.int64)
        self._partners = np.minimum(rate_bins[:, None] - self._upper, len(frequencies) - 1)
        self._bands, self._firsts = np.unique(band_of_bin[self._upper], return_index=True)
        shape = len(self._rates), len(self._bands)
        self._sum = np.zeros(shape, complex)
        self._weight = np.zeros(shape)
        self._squared_weight = np.zeros(shape)

    def add(self, spectra: Array, times: Array) -> None:
        """`spectra` are (frames, bins), with phases from the frames' centres. The frames start at those seconds."""
        products = spectra[:, None, self._upper] * spectra[:, self._partners]
        products = np.add.reduceat(products, self._firsts, axis=2)  # (frames, rates, bands)
        weights = np.sqrt(np.abs(products))  # so that loud frames count more, but no single one decides
        turns = np.exp(-2j * np.pi * np.outer(times, self._rates))
        self._sum += (turns[:, :, None] * products / (weights + _TINY)).sum(axis=0)
        self._weight += weights.sum(axis=0)
        self._squared_weight += np.square(weights).sum(axis=0)

    def explains(self, present: Array) -> bool:
        """Whether most of the bands that are `present` between the edge and the lower rate are images."""
        coherence, control = np.abs(self._sum) / (self._weight + _TINY)
        by_chance, _ = np.sqrt(self._squared_weight) / (self._weight + _TINY)
        is_image = (coherence > _IMAGE_COHERENCE) & (coherence > _IMAGE_DEVIATIONS * by_chance)
        is_image &= coherence > 2 * control
        counted = present[self._bands]
        return bool(2 * np.count_nonzero(is_image & counted) > np.count_nonzero(counted))


def _pooled(powers: Array) -> Array:
    """The power of each band together with those just under it."""
    padded = np.pad(powers, ((0, 0), (_POOLED_BANDS - 1, 0)))
    return np.asarray(sliding_window_view(padded, _POOLED_BANDS, axis=1).sum(axis=2))


class BandwidthMeter:
    """The bandwidth of a signal that comes in pieces."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._length = round(_FRAME_SECONDS * rate)
        self._size = 1 << (self._length - 1).bit_length()
        frequencies = np.fft.rfftfreq(self._size, 1 / rate)
        bands = int(np.ceil(rate / 2 / _BAND_HERTZ))
        band_of_bin = np.minimum(frequencies // _BAND_HERTZ, bands - 1).astype(np.int64)
        self._firsts = np.searchsorted(band_of_bin, np.arange(bands))
        self._window = np.blackman(self._length)
        self._centring = np.exp(1j * np.pi * frequencies * (self._length - 1) / rate)
        emphasis = np.square(np.abs(np.fft.rfft([1, -_PREEMPHASIS], self._size)))
        self._rounding = _ROUNDING_POWER * np.square(self._window).sum() * np.add.reduceat(emphasis, self._firsts)
        self._mirrors = [_Mirror(source, frequencies, band_of_bin) for source in _SOURCE_RATES if source < rate]
        self._all = _Levels(bands)
        self._unclipped = _Levels(bands)
        self._pooled = _Levels(bands)
        self._waiting = np.empty(0)
        self._done = 0

    def _whole_frames(self, samples: Array) -> tuple[Array, Array]:
        """The frames that these samples complete, and their times in seconds. Those that hold no sound are left out."""
        samples = np.concatenate((self._waiting, samples))
        count = len(samples) // self._length
        frames = samples[: count * self._length].reshape(count, self._length)
        times = (self._done + np.arange(count)) * self._length / self._rate
        self._waiting = samples[frames.size :]
        self._done += count
        sounding = np.ptp(frames, axis=1) > 0
        return frames[sounding], times[sounding]

    def _spectra(self, frames: Array) -> Array:
        frames = frames - frames.mean(axis=1, keepdims=True)
        frames[:, 1:] -= _PREEMPHASIS * frames[:, :-1]
        return np.asarray(np.fft.rfft(frames * self._window, self._size) * self._centring)

    def add(self, samples: Array, lowest: float, highest: float) -> None:
        """`lowest` and `highest` are the extreme samples so far, at which the signal may be clipped."""
        frames, times = self._whole_frames(samples)
        spectra = self._spectra(frames)
        powers = np.add.reduceat(np.square(np.abs(spectra)), self._firsts, axis=1)
        # The noise of rounding stops where a pause rounds to nothing, and would then seem to vary as speech does.
        powers[(frames == np.rint(frames)).all(axis=1)] += self._rounding
        self._all.add(powers)
        unclipped = ((frames > _CLIPPED_SHARE * lowest) & (frames < _CLIPPED_SHARE * highest)).all(axis=1)
        self._unclipped.add(powers[unclipped])
        self._pooled.add(_pooled(powers[unclipped]))
        spectra = spectra[unclipped]
        for mirror in self._mirrors:
            mirror.add(spectra, times[unclipped])

    def bandwidth(self, speech_share: float) -> float | None:
        """The top of the highest band that is not faint, no image, and varies as speech does, if there is speech."""
        if not self._all.frames:
            return None
        is_usable = self._unclipped.frames >= _LEAST_UNCLIPPED_SHARE * self._all.frames
        levels = self._unclipped if is_usable else self._all
        loud_quantile = 1 - _LOUD_SHARE * (speech_share or 1)
        loud = levels.quantile(loud_quantile)
        under_voice = np.median(loud[_VOICE_BANDS]) - loud
        present = under_voice < _FAINT_DB
        # One of many bands of dither may vary by chance, so a weak band must also vary together with its neighbours.
        confirmed = (under_voice < _WEAK_DB) | (self._pooled.span(loud_quantile) >= _POOLED_STEADY_DB)
        varying = present & confirmed & (levels.span(loud_quantile) >= _STEADY_DB)
        if speech_share and varying.any():
            present = varying
        top = float(np.flatnonzero(present)[-1] + 1) * _BAND_HERTZ
        edges = [mirror.edge for mirror in self._mirrors if mirror.explains(present)]
        return min(top, self._rate / 2, *edges)
