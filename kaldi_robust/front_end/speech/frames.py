"""Running the estimator over one channel, for a few values of each frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal, pieces
from kaldi_robust.dsp.spectrum import Framer, take_frames
from kaldi_robust.estimator.applying import speech_chances
from kaldi_robust.estimator.bands import analysis_for, band_analysis
from kaldi_robust.estimator.inputs import SILENCE
from kaldi_robust.estimator.running import Estimate, Estimator, estimate_rows
from kaldi_robust.estimator.weights import Weights


class SpeechFrames(NamedTuple):
    """A frame for each 10 ms, centred on it. They take 3 MB an hour."""

    chances: Array
    """Of speech."""
    loudness: Array
    """The power of what the estimator takes for speech."""
    powers: Array | None
    """Over all frames, those of the speech, the noise and the late echo, if the estimator measures them."""
    shift: float
    """In seconds."""
    seconds: float


def speech_frames(
    signal: Signal, rate: float, weights: Weights, watch: Callable[[Array], None] | None = None
) -> SpeechFrames:
    """`watch` is shown each piece of the signal, which then need not be read again."""
    description, framer = weights.description, Framer(analysis_for(rate, snip_edges=False))
    estimator, ear, widths = (
        Estimator(weights, online=False),
        band_analysis(description.bands, rate, False),
        description.bands.widths,
    )
    chances, loudness, totals, waiting = [], [], np.zeros(3), np.empty((0, len(widths)), np.float32)
    for piece, last in pieces(signal):
        if watch:
            watch(piece)
        framer.add(piece, last)
        new = ear(*take_frames([framer], [framer.complete - framer.done]))
        rows = estimate_rows([estimator], new, [len(new)], last)[0]
        (powers, waiting), estimate = (
            np.split(np.concatenate([waiting, new]), [len(rows)]),
            Estimate.of(rows, description),
        )
        chances.append(speech_chances(rows, description) * (powers.mean(axis=1) > SILENCE))
        loudness.append((estimate.masks * powers).sum(axis=1))
        if description.has_measures:
            shares = np.exp(estimate.measures.clip(-30, 30) * [0, 1, 1])
            totals += (powers @ widths) @ (shares / shares.sum(axis=1, keepdims=True))
    measured, shift = totals if description.has_measures else None, framer.options.shift_samples / rate
    return SpeechFrames(np.concatenate(chances), np.concatenate(loudness), measured, shift, len(signal) / rate)
