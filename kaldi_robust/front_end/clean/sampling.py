"""A random sample of a corpus of any size, from which a clean model is estimated."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.pitch import frame_pitches
from kaldi_robust.errors import InputError
from kaldi_robust.front_end.clean.bands import BandAnalysis

Signals = Iterable[tuple[str, Array]]
"""One speaker's keys and checked signals."""

VOICE_FRAMES = 6000
"""More of one speaker is treated as another voice, so that a sample of the corpus has many voices."""

_LEAST_FRAMES = 1000


class Voice(NamedTuple):
    """Speech of one speaker."""

    tag: float
    """A random number, which decides whether the voice stays in the sample."""
    stretches: list[Array]
    """The bands of each stretch."""
    pitches: list[Array]
    """The pitches in each stretch."""


def _stretches(signals: Signals, analysis: BandAnalysis) -> Iterator[tuple[Array, Array]]:
    """The usable bands and the samples of each stretch of the utterances that hold speech."""
    for key, signal in signals:
        bands = analysis.log_bands(signal, key)
        usable = analysis.usable_frames(bands)
        if usable is not None:
            stretches = analysis.stretches(bands[usable])
            yield from zip(stretches, np.array_split(signal, len(stretches)), strict=True)


def sample_voices(
    speakers: Iterable[Signals], analysis: BandAnalysis, max_frames: int, rng: np.random.Generator
) -> list[Voice]:
    """The usable speech. Once there are more than `max_frames` frames, the voices with the highest tags go."""
    voices: list[Voice] = []
    frames = 0
    for signals in speakers:
        frames_left_in_voice = 0
        for bands, samples in _stretches(signals, analysis):
            if frames_left_in_voice <= 0:
                while frames > max_frames:
                    dropped = voices.pop(int(np.argmax([voice.tag for voice in voices])))
                    frames -= sum(map(len, dropped.stretches))
                voices.append(Voice(rng.random(), [], []))
                frames_left_in_voice = VOICE_FRAMES
            voices[-1].stretches.append(bands.copy())  # a view would keep the whole utterance in memory
            voices[-1].pitches.append(frame_pitches(samples, analysis.mfcc.sample_frequency))
            frames_left_in_voice -= len(bands)
            frames += len(bands)
    if frames < _LEAST_FRAMES:
        raise InputError(f"a clean model needs {_LEAST_FRAMES} frames of speech or more, not {frames}; give more audio")
    return voices
