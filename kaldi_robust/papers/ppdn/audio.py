"""Power distribution normalisation as users call it: with the built-in clean statistics, unless they give their own."""

from __future__ import annotations

from dataclasses import asdict, fields
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import FULL_SCALE, as_chunk, as_signal
from kaldi_robust.errors import InputError
from kaldi_robust.options import keywords
from kaldi_robust.papers.ppdn.atlas import builtin_clean_stats
from kaldi_robust.papers.ppdn.bands import PpdnSettings, checked_rate
from kaldi_robust.papers.ppdn.normalize import Normalizer, OnlineNormalizer, PpdnOptions
from kaldi_robust.papers.ppdn.plausibility import check_clean_stats, weak_channels
from kaldi_robust.papers.ppdn.stats import PpdnStats
from kaldi_robust.streams import Stream


@lru_cache(maxsize=8)
def _builtin_normalizer(rate: float, options: PpdnOptions) -> Normalizer:
    settings = PpdnSettings(**keywords(PpdnSettings, asdict(options)))
    return Normalizer(builtin_clean_stats(rate, settings), options)


class Method:
    """The method with its options and its clean statistics, which are checked once, before any audio is seen."""

    def __init__(self, clean_stats: PpdnStats | None = None, **options: Any) -> None:
        """Any of `PpdnSettings` that is left out, or is None, follows the statistics."""
        for setting in fields(PpdnSettings):
            if options.get(setting.name) is None:
                options.pop(setting.name, None)
        self._own: Normalizer | None = None
        if clean_stats is None:
            self.options = PpdnOptions(**options)
            return
        if not isinstance(clean_stats, PpdnStats):
            raise InputError(
                f"clean_stats must be PpdnStats, not {type(clean_stats).__name__}; read a file with load_stats first"
            )
        self.options = PpdnOptions(**asdict(clean_stats.settings) | options)
        self._own = Normalizer(clean_stats, self.options, weak_channels(clean_stats))
        check_clean_stats(clean_stats)

    def at_rate(self, rate: float) -> Normalizer:
        """The normalizer for audio at that rate, in Hz."""
        rate = checked_rate(rate, self.options.window_length)
        if self._own is None:
            return _builtin_normalizer(rate, self.options)
        if self._own.rate != rate:
            raise InputError(
                f"the clean statistics are for {self._own.rate:g} Hz, but the audio is at {rate:g} Hz; "
                "compute them from clean audio at that rate, or leave them out to use the built-in ones"
            )
        return self._own

    def settings(self) -> object:
        """Plain data that changes whenever the results would."""
        if self._own is None:
            return self.options
        return self.options, self._own.rate, self._own.clean_ratios.tolist()


def ppdn_normalizer(rate: float, clean_stats: PpdnStats | None = None, **options: Any) -> Normalizer:
    """The `Method` of those arguments, at that rate."""
    return Method(clean_stats, **options).at_rate(rate)


def _on_scale(samples: Array, full_scale: float | None) -> Array:
    """Take float32 samples from the 16-bit scale back to that of the input, in place."""
    if full_scale is not None and full_scale != FULL_SCALE:
        samples *= np.float32(full_scale / FULL_SCALE)
    return samples


def apply_ppdn(
    samples: ArrayLike,
    sample_rate: float,
    *,
    full_scale: float | None = None,
    clean_stats: PpdnStats | None = None,
    window_length: float | None = None,
    num_channels: int | None = None,
    forgetting_factor: float | None = None,
    online: bool = PpdnOptions.online,
    max_exponent: int = PpdnOptions.max_exponent,
    clip_exponents: bool = PpdnOptions.clip_exponents,
    online_ratios: str = PpdnOptions.online_ratios,
    limit_weights: bool = PpdnOptions.limit_weights,
    synthesis_window: bool = PpdnOptions.synthesis_window,
    min_frames: int = PpdnOptions.min_frames,
) -> Array:
    """One channel of noisy audio, normalised: float32 of the same length, alignment and scale, and not clipped.

    `full_scale` is 1 for samples within ±1 and 32768 for the 16-bit scale; only int16 samples may omit it.
    The other keywords are the options of apply-ppdn. Those left as None follow `clean_stats`, or else the program.

    `sample_rate` is in Hz, and `window_length` in milliseconds. From Kim and Stern, "Power Function-Based Power
    Distribution Normalization Algorithm for Robust Speech Recognition".

    >>> kr.apply_ppdn(samples, 16000, window_length=75).shape
    (32000,)
    """
    normalizer = ppdn_normalizer(sample_rate, clean_stats, **keywords(PpdnOptions, locals()))
    return _on_scale(normalizer(as_signal(samples, full_scale)), full_scale)


class PpdnStream(Stream):
    """The online form, for audio that arrives in chunks of any size.

    The arguments are those of `apply_ppdn`, without `online` and the batch form's `clip_exponents`.
    What `process` and `finish` return, joined, is `apply_ppdn(..., online=True)` of the whole, bit for bit.
    After `finish`, the stream is ready for another signal.

    >>> stream = kr.PpdnStream(16000)
    >>> len(stream.process(samples)) + len(stream.finish())
    32000
    """

    _RESTARTS_ITSELF = True

    def __init__(
        self,
        sample_rate: float,
        *,
        full_scale: float | None = None,
        clean_stats: PpdnStats | None = None,
        window_length: float | None = None,
        num_channels: int | None = None,
        forgetting_factor: float | None = None,
        max_exponent: int = PpdnOptions.max_exponent,
        online_ratios: str = PpdnOptions.online_ratios,
        limit_weights: bool = PpdnOptions.limit_weights,
        synthesis_window: bool = PpdnOptions.synthesis_window,
        min_frames: int = PpdnOptions.min_frames,
    ) -> None:
        options = keywords(PpdnOptions, locals(), online=True, clip_exponents=PpdnOptions.clip_exponents)
        self._normalizer = ppdn_normalizer(sample_rate, clean_stats, **options)
        self._online = OnlineNormalizer(self._normalizer)
        self._full_scale = full_scale

    @property
    def latency(self) -> float:
        """The most seconds by which output trails input, once the first ten frames are in: one window."""
        framing = self._normalizer.bands.framing
        return framing.frame_samples / framing.sample_frequency

    def process(self, chunk: ArrayLike) -> Array:
        """Take more samples, and return the output that they complete, which may be empty."""
        return self._process(chunk)

    def _checked(self, chunk: ArrayLike) -> Array:
        return as_chunk(chunk, self._full_scale)

    def _step(self, chunk: Array) -> Array:
        if not len(chunk):
            return np.empty(0, np.float32)
        return _on_scale(self._online.process(chunk), self._full_scale)

    def _end(self) -> Array:
        rest = self._online.process(np.empty(0, np.float32), last=True)
        self._online = OnlineNormalizer(self._normalizer)
        return _on_scale(rest, self._full_scale)
