"""Vowel tokens from a Kaldi data directory and its alignments, and a telephone copy of the directory."""

from __future__ import annotations

import re
import shlex
import shutil
import sys
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import signal

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.files import read_audio, read_matrices
from kaldi_robust.io.tables.maps import read_script, read_text_map
from kaldi_robust.io.tables.reading import open_table
from kaldi_robust.io.tokens import parse_integer, read_integers
from kaldi_robust.models.gmm import AcousticModel

ROOT = Path(__file__).resolve().parents[3]
LENGTH_TOLERANCE = 5  # frames; a longer window gives a few less
TELEPHONE_BAND, TELEPHONE_SNR = (300, 3400), 30


class Vowel(NamedTuple):
    name: str
    start: int
    stop: int


class Aligned(NamedTuple):
    frames: int
    vowels: list[Vowel]


def vowel_names(phones_txt: Path, vowels: Collection[str]) -> dict[int, str]:
    """The vowel behind each phone id. Case, stress marks and Kaldi's marks of word position are ignored."""
    ids = read_text_map(f"ark:{phones_txt}", lambda line: parse_integer(line.fields()[-1]))
    names = {number: re.sub(r"[0-2]?(_[BEIS])?$", "", symbol).upper() for symbol, number in ids.items()}
    wanted = {vowel.upper() for vowel in vowels}
    if not wanted & set(names.values()):
        raise InputError(f"{phones_txt} has none of the vowels {','.join(vowels)}; name its own with --vowels")
    return {number: name for number, name in names.items() if name in wanted}


def find_vowels(model: AcousticModel, alignment: Array, names: Mapping[int, str]) -> list[Vowel]:
    """A vowel's HMM runs from left to right, so a step back in it starts a second one of the same kind."""
    if not len(model.pdfs_along(alignment)):  # which also checks the ids
        return []
    phones, states = model.transition_phones[alignment], model.transition_states[alignment]
    starts = 1 + np.flatnonzero((np.diff(phones) != 0) | (np.diff(states) < 0))
    spans = pairwise([0, *starts.tolist(), len(phones)])
    return [Vowel(names[phones[start]], start, stop) for start, stop in spans if phones[start] in names]


def read_vowels(model: AcousticModel, rspecifier: str, names: Mapping[int, str]) -> dict[str, Aligned]:
    """The vowels of each utterance in a table of alignments."""
    with closing(open_table(rspecifier, read_integers)) as table:
        return {key: Aligned(len(ids := load()), find_vowels(model, ids, names)) for key, load in table}


def dctc_features(data: Path, options: Sequence[str]) -> Iterator[tuple[str, Array]]:
    """What compute-dctc-feats makes of a data directory."""
    segments = [f"--segments={data}/segments"] if (data / "segments").exists() else []
    command = [sys.executable, str(ROOT / "bin/compute-dctc-feats"), *segments, *options, f"scp,p:{data}/wav.scp"]
    return read_matrices(f"ark:{shlex.join(command)} ark:- |")


def tokens(features: Iterator[tuple[str, Array]], aligned: Mapping[str, Aligned]) -> dict[str, Array]:
    """For each aligned utterance, one row per vowel: the mean of the frames in its middle third."""
    found = {}
    for key, feats in features:
        if key not in aligned or not aligned[key].vowels:
            continue
        missing = aligned[key].frames - len(feats)
        if abs(missing) > LENGTH_TOLERANCE or not len(feats):
            warn(f"skipping {key}: it has {len(feats)} frames but its alignment has {aligned[key].frames}")
            continue
        middles = [np.arange(a + (b - a) // 3, b - (b - a) // 3) - missing // 2 for _, a, b in aligned[key].vowels]
        found[key] = np.array([feats.take(frames, axis=0, mode="clip").mean(axis=0) for frames in middles])
    return found


def write_telephone_copy(data: Path, folder: Path) -> None:
    """Each recording through a band-pass filter without delay, at unchanged power, plus white noise."""
    lines = []
    for number, (key, place) in enumerate(read_script(f"{data}/wav.scp").items()):
        try:
            samples, rate = read_audio(place)
        except InputError as error:
            warn(f"skipping {key}: {error}")
            continue
        if rate <= 2 * TELEPHONE_BAND[1]:
            raise InputError(f"{key} is sampled at {rate} Hz, too slowly for a telephone copy; give --mismatched")
        if not len(samples) or not (level := samples.std(dtype=float)):
            continue
        response = signal.firwin(2 * (rate // 250) + 1, TELEPHONE_BAND, pass_zero=False, fs=rate)
        line = signal.oaconvolve(samples.astype(float), response, "same")
        noise = np.random.default_rng(zlib.crc32(key.encode(errors="replace"))).standard_normal(len(line))
        copy = level * (line / line.std() + noise * 10 ** (-TELEPHONE_SNR / 20))
        soundfile.write(folder / f"{number}.wav", np.clip(copy.round(), -32768, 32767).astype(np.int16), rate)
        lines.append(f"{key} {folder}/{number}.wav\n")
    (folder / "wav.scp").write_text("".join(lines), errors="surrogateescape")
    if (data / "segments").exists():
        shutil.copy(data / "segments", folder)
