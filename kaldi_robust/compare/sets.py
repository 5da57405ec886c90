"""Test sets: the user's utterances as plain WAV files, and copies of them with noise.

Each is a data directory without segments or pipes, which any recogniser can read. Files are numbered, since a key need
not be a valid file name.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.compare.noises import Noise, mixed
from kaldi_robust.compare.workspace import Step, Workspace, save
from kaldi_robust.dsp.dither import utterance_seed
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.audio.recording import Audio, require_samples
from kaldi_robust.io.audio.wav_output import Sound, write_wav
from kaldi_robust.io.corpus import Corpus, describe_files, read_speakers
from kaldi_robust.io.files import read_audio
from kaldi_robust.io.sinks import open_output
from kaldi_robust.io.tables.maps import KeyMap, collect, read_numbers, read_script
from kaldi_robust.io.tables.reading import Table
from kaldi_robust.io.text import read_lines
from kaldi_robust.progress import report

GIVEN = "given"
_EXAMPLES = 3


def some_of(keys: Sequence[str]) -> str:
    return ", ".join(keys[:_EXAMPLES]) + (", ..." if len(keys) > _EXAMPLES else "")


def read_text(path: Path) -> KeyMap[str]:
    """A Kaldi text. A key may have no words."""
    return collect(str(path), read_lines(str(path)), lambda line: " ".join(line.fields()[1:]))


def write_map(path: Path, values: Mapping[str, object]) -> None:
    save(path, "".join(f"{key} {value}\n" for key, value in values.items()))


def write_speakers(folder: Path, speakers: Mapping[str, str]) -> None:
    groups = defaultdict[str, list[str]](list)
    for key, speaker in speakers.items():
        groups[speaker].append(key)
    write_map(folder / "utt2spk", speakers)
    write_map(folder / "spk2utt", {name: " ".join(groups[name]) for name in sorted(groups, key=os.fsencode)})


class Data(NamedTuple):
    """What is known of the utterances that are used, in the order of their keys."""

    texts: dict[str, str]
    speakers: dict[str, str]

    def only(self, keys: Iterable[str]) -> Data:
        return Data(*({key: values[key] for key in keys} for values in self))

    def write(self, folder: Path, files: Mapping[str, Path | str]) -> None:
        """The lists of a data directory that holds those utterances."""
        texts, speakers = self.only(files)
        write_map(folder / "wav.scp", files)
        write_map(folder / "text", texts)
        write_speakers(folder, speakers)


def read_data(folder: Path, limit: int) -> tuple[Corpus, Data]:
    """A data directory's utterances that have both audio and a transcript."""
    if not (folder / "wav.scp").exists():
        raise OptionError(f"{folder} has no wav.scp; give a Kaldi data directory, with wav.scp and text")
    if not (folder / "text").exists():
        raise OptionError(
            f"{folder} has no file 'text', and errors cannot be counted without transcripts; "
            "write one with a line 'KEY THE WORDS' for each utterance"
        )
    corpus, texts = Corpus(str(folder)), read_text(folder / "text")
    keys = sorted(corpus.utterances.keys() & texts.keys(), key=os.fsencode)
    if not keys:
        raise InputError(
            f"{texts.name} and {corpus.utterances.name} have no key in common; check that they belong together"
        )
    for has, lacks in ((texts, corpus.utterances), (corpus.utterances, texts)):
        if strays := [key for key in has if key not in lacks]:
            warn(f"{len(strays)} utterances of {has.name} are not in {lacks.name}, and are left out: {some_of(strays)}")
    if 0 < limit < len(keys):
        keys = [keys[n * len(keys) // limit] for n in range(limit)]
    speakers = read_speakers(*(f"ark:{folder / n}" if (folder / n).exists() else "" for n in ("utt2spk", "spk2utt")))
    return corpus, Data({key: texts[key] for key in keys}, {key: speakers[key] if speakers else key for key in keys})


class TestSet(NamedTuple):
    name: str
    step: Step

    @property
    def files(self) -> KeyMap[str]:
        return read_script(str(self.step.folder / "wav.scp"))


def _save_audio(path: Path, samples: Array, rate: int) -> Path:
    with open_output(str(path), in_place=True) as sink:  # the step's stamp says whether it is whole
        write_wav(sink, Sound([samples], rate, len(samples)))
    return path


Copy = Callable[[str, Audio], tuple[Path, float]]
Loop = Callable[[Table[Audio], Copy], Iterable[tuple[str, tuple[Path, float]]]]
"""Applies a function to each utterance of a table, and passes over those that fail."""


def given_set(
    workspace: Workspace, corpus: Corpus, data: Data, channel: int, loop: Loop
) -> tuple[TestSet, Data, float]:
    """The audio as it is, the utterances that could be read, and their seconds."""
    keys = list(data.texts)
    numbers = {key: number for number, key in enumerate(keys, 1)}

    def copy(folder: Path, key: str, audio: Audio) -> tuple[Path, float]:
        require_samples(audio)
        return _save_audio(folder / f"{numbers[key]:06d}.wav", audio.channel(channel)[:], audio.rate), audio.duration

    def make(folder: Path) -> None:
        with closing(corpus.table(keys)) as table:
            copies = dict(loop(table, partial(copy, folder)))
        if not copies:
            raise InputError(f"no audio of {corpus.recordings.name} could be read; see the warnings above")
        data.write(folder, {key: copies[key][0] for key in keys if key in copies})
        write_map(folder / "utt2dur", {key: f"{copies[key][1]:.6f}" for key in keys if key in copies})

    step = workspace.step(f"{GIVEN}/audio", [corpus.describe(keys), data, channel], make)
    durations = read_numbers(f"ark:{step.folder / 'utt2dur'}")
    if lost := [key for key in keys if key not in durations]:
        warn(f"{len(lost)} utterances could not be read, and are left out: {some_of(lost)}")
    return TestSet(GIVEN, step), data.only(durations), sum(durations.values())


def noisy_set(workspace: Workspace, given: TestSet, data: Data, noise: Noise, snr: float) -> TestSet:
    """An utterance's noise depends on its key, so it is the same at every ratio and in every run."""
    name, files = f"{noise.name}-{snr:g}dB", given.files

    def others(key: str) -> list[str]:
        if len(files) < 2:
            raise InputError("babble is made of the other utterances, and there are none; choose another --noise")
        by_others = [path for other, path in files.items() if data.speakers[other] != data.speakers[key]]
        return by_others or [path for other, path in files.items() if other != key]

    def make(folder: Path) -> None:
        made = {}
        for key, path in files.items():
            speech, rate = read_audio(path)
            rng = np.random.default_rng(utterance_seed(0, key) % 2**64)
            samples = mixed(speech, noise.draw(len(speech), rate, partial(others, key), rng), snr)
            made[key] = _save_audio(folder / Path(path).name, samples, rate)
            report(f"Mixing {name}", len(made), len(files))
        data.write(folder, made)

    recipe = [given.step.mark, noise, describe_files(noise.files), snr]
    return TestSet(name, workspace.step(f"{name}/audio", recipe, make))
