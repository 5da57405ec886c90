"""Noise to add to clean speech: generated, made of the speech itself, or recorded."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.corpus.finding import audio_files
from kaldi_robust.dsp.resample import resample
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.files import read_audio
from kaldi_robust.io.sources import Place
from kaldi_robust.simulate.mixing import at_ratio

_SLOPES = {"white": 0, "pink": 1}
_FLAT_BELOW_HERTZ = 100  # or pink noise would spend its power where no recogniser listens
_BABBLE_VOICES = 8
_TRIES = 20  # to find a stretch of a recording that is not digital silence

Rng = np.random.Generator


class Noise(NamedTuple):
    name: str
    files: Sequence[Place] = ()
    """Its recordings, if it is not generated."""

    def draw(self, length: int, rate: int, others: Callable[[], Sequence[str]], rng: Rng) -> Array:
        """A stretch of it. `others` gives the files of speech by other speakers."""
        if self.files:
            return _stretch(self.files, length, rate, rng)
        if self.name == "babble":
            speech = others()
            return np.sum([_stretch(speech, length, rate, rng) for _ in range(_BABBLE_VOICES)], axis=0)
        gains = np.maximum(np.fft.rfftfreq(length, 1 / rate), _FLAT_BELOW_HERTZ) ** (-_SLOPES[self.name] / 2)
        return np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * gains, length)


@lru_cache(maxsize=16)
def _recording(path: Path, rate: int) -> Array:
    samples, own_rate = read_audio(path, channel=0)
    if not len(samples) or samples.min() == samples.max():
        return np.zeros(1, np.float32)
    return np.asarray(samples if own_rate == rate else resample(samples, own_rate, rate))


def _stretch(files: Sequence[Place], length: int, rate: int, rng: Rng) -> Array:
    """From a random place in a random file, which is looped if it is short; at a power of 1."""
    for _ in range(_TRIES):
        path = files[int(rng.integers(len(files)))]
        samples = _recording(Path(path), rate)
        part = samples.take(rng.integers(len(samples)) + np.arange(length), mode="wrap").astype(np.float64)
        if part.std() or length < 2:
            return np.asarray((part - part.mean()) / (part.std() or 1))
    raise InputError(f"the noise {path} is silent, or nearly all of it is; choose another")


def find_noise(word: str) -> Noise:
    """What a value of --noise names. Write ./white for a file of that name."""
    if word in (*_SLOPES, "babble"):
        return Noise(word)
    if not os.path.exists(word):
        raise OptionError(f"--noise={word} is not white, pink or babble, and there is no such file or folder")
    path = Path(os.path.abspath(word))
    found: Sequence[Place] = list(audio_files(path)) if path.is_dir() else [path]
    if not found:
        raise OptionError(f"--noise={word} is a folder without audio files; choose another")
    return Noise(re.sub(r"[^\w+-]", "_", path.stem), sorted(found, key=str))


def mixed(speech: Array, noise: Array, snr: float) -> Array:
    """The sum at that ratio of powers over the whole utterance, in dB. It is scaled down if it would clip."""
    total = speech + at_ratio(noise, speech, snr)
    return np.asarray(total / max(1, np.abs(total).max() / (FULL_SCALE - 1)))
