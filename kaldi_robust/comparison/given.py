"""The first test set: the utterances of the user's data directory, copied into plain WAV files."""

from __future__ import annotations

import os
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_robust.comparison.scripts import SourceDir
from kaldi_robust.comparison.sets import Data, TestSet, save_audio, some_of, write_map
from kaldi_robust.comparison.workspace import DIGESTS, Workspace
from kaldi_robust.corpus.lists import audio_lists
from kaldi_robust.corpus.reading import Corpus, read_data_dir
from kaldi_robust.corpus.sampling import evenly_spread
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.tables.maps import read_text
from kaldi_robust.progress import report

GIVEN = "given"
_FORMS = "forms"  # a file with the seconds, the rate and the channels of each utterance


class Given(NamedTuple):
    """The user's audio as a test set, and what reading it showed."""

    test: TestSet
    data: Data
    """The utterances whose audio could be read."""
    seconds: float
    """Their total duration."""
    rates: set[int]
    """Their sample rates, in Hz."""


def read_data(folder: Path, limit: int) -> tuple[Corpus, Data]:
    """A data directory's utterances that have both audio and a transcript; at most `limit` of them, unless it is 0."""
    if not (folder / "wav.scp").exists():
        raise OptionError(f"{folder} has no wav.scp; give a Kaldi data directory, with wav.scp and text")
    if not (folder / "text").exists():
        raise OptionError(
            f"{folder} has no file 'text', and errors cannot be counted without transcripts; "
            "write one with a line 'KEY THE WORDS' for each utterance"
        )
    corpus = read_data_dir(folder)
    texts = read_text(folder / "text")
    keys = sorted(corpus.utterances.keys() & texts.keys(), key=os.fsencode)
    if not keys:
        raise InputError(
            f"{texts.name} and {corpus.utterances.name} have no key in common; check that they belong together"
        )
    for has, lacks in ((texts, corpus.utterances), (corpus.utterances, texts)):
        if strays := [key for key in has if key not in lacks]:
            warn(f"{len(strays)} utterances of {has.name} are not in {lacks.name}, and are left out: {some_of(strays)}")
    keys = evenly_spread(keys, limit)
    speakers = corpus.speakers() or {key: key for key in keys}
    return corpus.part(keys), Data(texts, speakers).only(keys)


def _chosen_audio(audio: Audio, channel: int) -> Audio:
    """In memory, the channel that the utterance's segment or --channel names, or else all channels."""
    require_samples(audio)
    chosen = audio.chosen_channel(channel)
    samples = audio.samples[:]
    return Audio(samples[:, [chosen]] if chosen >= 0 else samples, audio.rate)


def _copy_audio(corpus: Corpus, data: Data, channel: int, folder: Path) -> None:
    numbers = {key: n for n, key in enumerate(data.texts, 1)}
    files: dict[str, Path] = {}
    digests = {}
    durations = {}
    forms = {}
    with closing(corpus.table()) as table:
        for key, load in table:
            report("Reading the audio", len(files), len(numbers))
            try:
                audio = _chosen_audio(load(), channel)
            except InputError as error:
                warn(f"Skipping {key}: {error}")
                continue
            files[key] = folder / f"{numbers[key]:06d}.wav"
            digests[key] = save_audio(files[key], audio)
            durations[key] = f"{audio.duration:.6f}"
            forms[key] = f"{durations[key]} {audio.rate} {audio.channels}"
    if not files:
        raise InputError(f"no audio of {corpus.recordings.name} could be read; see the warnings above")
    keys = [key for key in numbers if key in files]  # the table may have given them in another order
    data.write(folder, {key: files[key] for key in keys})
    for name, values in ((DIGESTS, digests), (_FORMS, forms), ("utt2dur", durations)):
        write_map(folder / name, {key: values[key] for key in keys})


def given_set(workspace: Workspace, corpus: Corpus, data: Data, channel: int) -> Given:
    """Copy the audio, unless an earlier run copied all of it."""
    name = f"{GIVEN}/audio"
    forms_file = workspace.folder / name / _FORMS
    origin = corpus.describe()
    was_incomplete = forms_file.exists() and forms_file.read_bytes().count(b"\n") < len(data.texts)
    step = workspace.step(
        name,
        [origin, data.speakers, channel],
        partial(_copy_audio, corpus, data, channel),
        opaque=corpus.has_pipes(),
        again=was_incomplete,
    )
    forms = read_text(forms_file)
    if lost := [key for key in data.texts if key not in forms]:
        warn(f"{len(lost)} utterances could not be read, and are left out: {some_of(lost)}")
    readable = data.only(forms)
    seconds, rates, channels = np.array([form.split() for form in forms.values()], float).T
    original = step.folder.with_name("original")  # the user's own lines, for the utterances that are used
    workspace.write_lists(original, audio_lists(corpus.part(readable.texts), readable.speakers))
    source = SourceDir.at(original, channel, multichannel=bool(channels.max() > 1))
    return Given(TestSet(GIVEN, step, source, origin), readable, float(seconds.sum()), set(map(int, rates)))
