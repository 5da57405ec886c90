"""The log mel energies behind an extractor, and the way from them back to its features."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import to_blocks, to_matrix
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import OptionError
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.features.plp import Plp
from kaldi_robust.front_end.features.options import MelExtractor
from kaldi_robust.simulate.mel_powers import MelAnalysis

_STRETCH_SECONDS = 8
_LEAST_FRAMES = 15
_LEAST_RANGE = 0.6  # of the mean log energy; that of a steady noise spans about 0.4
_QUANTISATION_POWER = 0.1
_OVERLAPPING_FRAMES = 2  # on each side of a frame
_LARGEST_LOG = 80  # whose exponential float32 still holds


class BandAnalysis:
    """*Bands* are (frames, 1 + mel bins): the log energy, then the log mel energies.

    *Statics* are (frames, cepstra + 1): the cepstra with C0, then the log energy. They serve either `use_energy`.
    For a filter bank or PLP, the cepstra are the whole cosine transform, which can be undone.
    """

    def __init__(self, extractor: MelExtractor) -> None:
        if isinstance(extractor, Fbank) and not extractor.use_power:
            raise OptionError("a clean model describes powers; drop --use-power=false, or do without the model")
        shared = {declared.name for declared in fields(Fbank)} & {declared.name for declared in fields(Mfcc)}
        fixed = {"use_energy": True, "htk_compat": False, "subtract_mean": False}
        settings: dict[str, Any] = {name: getattr(extractor, name) for name in shared} | fixed
        self.extractor = extractor
        self.fbank = Fbank(**settings)
        if isinstance(extractor, Mfcc):
            self.mfcc = extractor
        else:
            self.mfcc = Mfcc(**settings, num_ceps=extractor.num_mel_bins, cepstral_lifter=0.0)

    @cached_property
    def white_powers(self) -> Array:
        """The mean mel powers of white noise with a variance of 1."""
        fbank = self.fbank
        delay = np.exp(-1j * np.linspace(0, np.pi, fbank.fft_size // 2 + 1))
        emphasis = np.abs(1 - fbank.preemphasis_coefficient * delay) ** 2 + 1e-4
        return np.asarray(fbank.mel_bank.weights @ emphasis * np.square(fbank.window).sum(), np.float32)

    def signal_power(self, powers: Array) -> Array:
        """The variance of the audio in each frame, as far as its mel powers show it."""
        bins_per_band = self.fbank.mel_bank.weights.sum(axis=1)
        weights = bins_per_band / self.white_powers / (self.fbank.fft_size / 2)
        return np.asarray(powers @ weights)

    def for_simulation(self) -> MelAnalysis:
        return MelAnalysis(
            rate=self.fbank.sample_frequency,
            frame_samples=self.fbank.frame_samples,
            shift_samples=self.fbank.shift_samples,
            weights=self.fbank.mel_bank.weights,
            white_powers=self.white_powers,
            powers_of=lambda samples: np.exp(self.log_bands(samples)[:, 1:]),
            signal_power=self.signal_power,
        )

    def log_bands(self, signal: Signal, key: str = "") -> Array:
        """The bands of a signal on the 16-bit scale."""
        return self.fbank.from_signal(signal, key)

    def statics(self, bands: Array) -> Array:
        return np.hstack([bands[:, 1:] @ self.mfcc.cepstral_matrix.T, bands[:, :1]])

    def features(self, feats: Array, mean: Array, deltas: bool) -> Array:
        """The extractor's features, from mean-normalised statics and their deltas.

        With `deltas` they stay mean-normalised. Without, the statics' `mean` is put back.
        """
        statics = feats[:, : len(mean)] + mean
        if isinstance(self.extractor, Mfcc):
            return (feats if deltas else statics).take(self._columns(deltas), axis=1)
        result = self._undone(self.extractor, statics)
        return add_deltas(result - self._undone(self.extractor, mean[None])) if deltas else result

    def _undone(self, extractor: Fbank | Plp, statics: Array) -> Array:
        """The extractor's features, from the mel energies that the statics stand for."""
        log_energies = statics[:, :-1] @ self.mfcc.cepstral_matrix
        energies = to_blocks(np.exp(np.minimum(log_energies, _LARGEST_LOG)))
        blocks = extractor.from_bands(energies, lambda: to_blocks(statics[:, -1:])[:, 0])
        return to_matrix(blocks, len(statics))

    def _columns(self, deltas: bool) -> Array:
        """Which columns of statics with deltas and double deltas are the MFCCs, and perhaps their deltas."""
        count = self.mfcc.num_ceps
        columns = np.arange(count)
        if self.mfcc.use_energy:
            columns[-1 if self.mfcc.htk_compat else 0] = count
        return np.concatenate([columns + order * (count + 1) for order in range(3 if deltas else 1)])

    def usable_frames(self, bands: Array) -> Array | None:
        """For each frame, the one to use in its place; None if the utterance is very short or holds no speech.

        Digital silence would pass for the background noise, so the quietest real frames stand in for it.
        """
        silence_power = 1.5 * self.fbank.dither**2 + _QUANTISATION_POWER
        silent = self.signal_power(np.exp(bands[:, 1:])) < silence_power
        if silent.any():  # frames that overlap the silence are too quiet as well
            reach = _OVERLAPPING_FRAMES
            silent = np.convolve(silent, np.ones(2 * reach + 1))[reach:-reach] > 0
        sounding = np.flatnonzero(~silent)
        if len(sounding) < _LEAST_FRAMES:
            return None
        levels = bands[sounding, 1:].mean(axis=1)
        order = np.argsort(levels)
        outliers = len(sounding) // 50
        if levels[order[-1 - outliers]] - levels[order[outliers]] < _LEAST_RANGE:
            return None
        quietest = np.sort(sounding[order[: len(sounding) // 10]])
        frames = np.arange(len(bands))
        frames[silent] = np.resize(quietest, silent.sum())
        return frames

    def stretches(self, matrix: Array) -> list[Array]:
        """An utterance in parts that are short enough for its noise to be steady."""
        seconds = len(matrix) * self.fbank.shift_samples / self.fbank.sample_frequency
        return np.array_split(matrix, min(len(matrix), int(seconds // _STRETCH_SECONDS) + 1))
