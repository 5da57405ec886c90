"""Running the estimator over one channel, for a few values of each frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal, pieces
from kaldi_robust.dsp.spectrum import Framer
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.driver import Driver
from kaldi_robust.estimator.estimates import MOST_LOGARITHM, Estimate, speech_chances
from kaldi_robust.estimator.inputs import SILENCE
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.front_end.speech.series import smoothed
from kaldi_robust.front_end.speech.shadows import shadows


class SpeechFrames(NamedTuple):
    """A frame for each 10 ms, centred on it. They take 4 MB an hour."""

    chances: Array
    """The chance of speech in each frame."""
    loudness: Array
    """The power of what the estimator takes for speech."""
    clarity: Array
    """The share that this speech has of all the power around each frame."""
    powers: Array | None
    """Over all frames, the powers of the speech, the noise and the late echo, if the estimator measures them."""
    shift: float
    """In seconds."""
    seconds: float


def _shares(measures: Array) -> Array:
    """For each frame, the shares of its power that are speech, noise and late echo."""
    over_speech = np.exp(measures.clip(-MOST_LOGARITHM, MOST_LOGARITHM) * [0, 1, 1])
    return np.asarray(over_speech / over_speech.sum(axis=1, keepdims=True))


def _one_pass(
    signal: Signal, rate: float, weights: Weights, watch: Callable[[Array], None] | None = None
) -> tuple[SpeechFrames, Array]:
    """What a fresh estimator makes of a signal, and the power of each frame, which is 0 in digital silence."""
    description = weights.description
    framing = analysis_for(rate, snip_edges=False)
    driver = Driver(Estimator(weights, online=False), Framer(framing), keeps_powers=True)
    chances = []
    loudness = []
    mixtures = []
    totals = np.zeros(3)
    for piece, last in pieces(signal):
        if watch:
            watch(piece)
        rows = driver(piece, last)
        powers = driver.powers
        estimate = Estimate.of(rows, description)
        sounding = powers.mean(axis=1) > SILENCE
        chances.append(speech_chances(rows, description) * sounding)
        loudness.append((estimate.masks * powers).sum(axis=1))
        mixtures.append(powers.sum(axis=1) * sounding)
        if description.has_measures:
            totals += (powers @ description.bands.widths) @ _shares(estimate.measures)
    mixture = np.concatenate(mixtures)
    speech = np.concatenate(loudness)
    frames = SpeechFrames(
        chances=np.concatenate(chances),
        loudness=speech,
        clarity=smoothed(speech) / smoothed(mixture).clip(SILENCE),
        powers=totals if description.has_measures else None,
        shift=framing.shift_samples / rate,
        seconds=len(signal) / rate,
    )
    return frames, mixture


def speech_frames(
    signal: Signal, rate: float, weights: Weights, watch: Callable[[Array], None] | None = None
) -> SpeechFrames:
    """Run the estimator over a signal, and afresh over each stretch where a louder sound may have hidden a talker.

    `watch` is shown each piece of the signal once, which then need not be read again.
    """
    frames, powers = _one_pass(signal, rate, weights, watch)
    shift = round(frames.shift * rate)
    for shadow in shadows(powers, frames.chances):
        span = shadow.frames
        alone, _ = _one_pass(signal[span.start * shift : span.stop * shift], rate, weights)
        if shadow.has_talker(alone.chances):
            frames.chances[span] = np.maximum(frames.chances[span], alone.chances)
            frames.loudness[span] = np.maximum(frames.loudness[span], alone.loudness)
            frames.clarity[span] = np.maximum(frames.clarity[span], alone.clarity)
    return frames
