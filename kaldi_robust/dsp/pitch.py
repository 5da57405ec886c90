"""A speaker's typical pitch."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import from_blocks
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.spectrum import short_time_spectra

_CANDIDATES = np.geomspace(70, 450, 130)  # the pitches that are tried, in Hz
_HIGHEST_HERTZ = 1800
_SURE_SHARE = 0.25


@lru_cache(maxsize=4)
def _analysis(rate: float) -> tuple[FrameOptions, Array]:
    """Frames long enough to resolve a low voice's harmonics, and for each candidate a comb that sums them."""
    framing = FrameOptions(sample_frequency=rate, frame_length=60, frame_shift=30, dither=0, preemphasis_coefficient=0)
    hertz = np.fft.rfftfreq(framing.fft_size, 1 / rate)
    harmonic = hertz[hertz < _HIGHEST_HERTZ, None] / _CANDIDATES
    # The troughs between teeth count against a pitch that is too high, and the falling teeth against one too low.
    comb = np.cos(2 * np.pi * harmonic) * (harmonic > 0.25) / np.sqrt(np.maximum(harmonic, 1))
    return framing, np.asarray(comb / np.linalg.norm(comb, axis=0), np.float32)


def frame_pitches(signal: Array, rate: float) -> Array:
    """The pitch in Hz of the most clearly voiced quarter of a signal's frames."""
    framing, comb = _analysis(rate)
    powers = np.empty((framing.num_frames(len(signal)), len(comb)), np.float32)
    if not len(powers):
        return np.empty(0)
    for run in short_time_spectra(signal, framing):
        from_blocks(run.bins[:, : len(comb)], powers[run.first : run.first + run.frames])
    magnitudes = np.sqrt(powers)
    # Subtracting the median spectrum removes hum and other steady tones.
    unsteady = np.maximum(magnitudes - np.median(magnitudes, axis=0), 0)
    scores = np.sqrt(unsteady) @ comb
    sure_frames = int(_SURE_SHARE * len(scores)) + 1
    surest = np.argsort(-scores.max(axis=1))[:sure_frames]
    return np.asarray(_CANDIDATES[scores[surest].argmax(axis=1)])


def typical_pitch(pitches: Sequence[Array]) -> float:
    """The median of some results of `frame_pitches`; without any, the middle of the range of voices."""
    pooled = np.concatenate(pitches)
    return float(np.median(pooled if len(pooled) else _CANDIDATES))
