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
from kaldi_robust.simulate.draws import Rng
from kaldi_robust.simulate.excerpts import random_excerpt
from kaldi_robust.simulate.mixing import with_noise, within_peak
from kaldi_robust.simulate.noises import babble, coloured

_SLOPES = {"white": 0, "pink": 1}
_BABBLE_VOICES = 8
_TRIES = 20  # to find a stretch of a recording that is not digital silence


class Noise(NamedTuple):
    """What one value of --noise names."""

    name: str
    files: Sequence[Place] = ()
    """Its recordings, if it is not generated."""

    def draw(self, length: int, rate: int, others: Callable[[], Sequence[str]], rng: Rng) -> Array:
        """`length` samples of the noise. `others` gives the files of speech by other speakers."""
        if self.files:
            return _stretch(self.files, length, rate, rng)
        if self.name == "babble":
            speech = others()
            return babble(_stretch(speech, length, rate, rng) for _ in range(_BABBLE_VOICES))
        return coloured(rng, length, _SLOPES[self.name], rate)


@lru_cache(maxsize=16)
def _recording(path: Path, rate: int) -> Array:
    """The first channel at that rate, or a single zero if the file is silent."""
    samples, own_rate = read_audio(path, channel=0)
    if not len(samples) or samples.min() == samples.max():
        return np.zeros(1, np.float32)
    return np.asarray(samples if own_rate == rate else resample(samples, own_rate, rate))


def forget_recordings() -> None:
    """Call it before a set is mixed, since a file may have changed since the last one."""
    _recording.cache_clear()


def _stretch(files: Sequence[Place], length: int, rate: int, rng: Rng) -> Array:
    """A random excerpt of a random file, with a mean of 0 and a power of 1."""
    for _ in range(_TRIES):
        path = files[int(rng.integers(len(files)))]
        part = random_excerpt(rng, _recording(Path(path), rate), length).astype(np.float64)
        if part.std() or length < 2:
            return np.asarray((part - part.mean()) / (part.std() or 1))
    raise InputError(f"the noise {path} is silent, or nearly all of it is; choose another")


def find_noise(word: str) -> Noise:
    """The noise that a value of --noise names. Write ./white for a file of that name."""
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
    return within_peak(with_noise(speech, noise, snr), FULL_SCALE - 1)
