"""Test sets: the user's utterances as plain WAV files, and copies of them with noise.

Each is a data directory without segments or pipes, which any recogniser can read. Files are numbered, since a key need
not be a valid file name.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.candidates import Source
from kaldi_robust.comparison.noises import Noise, mixed
from kaldi_robust.comparison.workspace import DIGESTS, Step, Workspace, save
from kaldi_robust.corpus.lists import as_file, as_lines, speaker_lists
from kaldi_robust.corpus.reading import Corpus, read_data_dir
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.digest import blake2b
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.dsp.dither import utterance_seed
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.audio.reading import read_audio
from kaldi_robust.io.audio.wav_output import write_wav
from kaldi_robust.io.sinks import open_output
from kaldi_robust.io.sources import Place
from kaldi_robust.io.tables.maps import KeyMap, read_script, read_text
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.io.text import read_lines
from kaldi_robust.progress import report

GIVEN = "given"
_EXAMPLES = 3
_FORMS = "forms"  # a file with the seconds, the rate and the channels of each utterance


def some_of(keys: Sequence[str]) -> str:
    return ", ".join(keys[:_EXAMPLES]) + (", ..." if len(keys) > _EXAMPLES else "")


def as_list(values: Mapping[str, object]) -> bytes:
    return b"".join(line + b"\n" for line in as_lines(values))


def write_map(path: Path, values: Mapping[str, object]) -> None:
    save(path, as_list(values))


def write_speakers(folder: Path, speakers: Mapping[str, str]) -> None:
    for name, lines in speaker_lists(speakers).items():
        save(folder / name, as_file(name, lines))


class Data(NamedTuple):
    """What is known of the utterances that are used, in the order of their keys."""

    texts: dict[str, str]
    speakers: dict[str, str]

    def only(self, keys: Collection[str]) -> Data:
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
    corpus, texts = read_data_dir(folder), read_text(folder / "text")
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
    speakers = corpus.speakers()
    data = Data({key: texts[key] for key in keys}, {key: speakers[key] if speakers else key for key in keys})
    return corpus.part(keys), data


class TestSet(NamedTuple):
    name: str
    step: Step
    source: Source
    """What our own programs read. For the user's audio that is the original, as it would be in the advice."""
    origin: bytes = b""
    """What changes when that original does."""

    @property
    def files(self) -> KeyMap[str]:
        return read_script(str(self.step.folder / "wav.scp"))

    @property
    def digests(self) -> set[tuple[str, str]]:
        return read_digests(self.step.folder)


def read_digests(folder: Path) -> set[tuple[str, str]]:
    """Each key, with the digest of its features or of its first channel."""
    return {(line.fields()[0], line.fields()[1]) for line in read_lines(str(folder / DIGESTS))}


def digest_of(values: Array, rate: int = 0) -> str:
    return blake2b(b"%d " % rate + values.tobytes(), digest_size=10).hexdigest()


def read_channels(name: Place) -> tuple[Array, int]:
    """(samples, channels) on the 16-bit scale, and their rate."""
    audio = read_object(name, read_audio)
    return audio.samples[:], audio.rate


def save_audio(path: Path, samples: Array, rate: int) -> str:
    """Write (samples, channels), and return the digests of the first channel and of all."""
    with open_output(str(path), in_place=True) as sink:  # the ledger says whether it is whole
        write_wav(sink, Audio(samples, rate))
    stored = np.rint(samples).clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
    return f"{digest_of(stored[:, 0], rate)} {digest_of(stored, rate)}"


def _copy_audio(corpus: Corpus, data: Data, channel: int, folder: Path) -> None:
    numbers = {key: n for n, key in enumerate(data.texts, 1)}
    files, digests, forms = dict[str, Path](), {}, {}
    with closing(corpus.table()) as table:
        for key, load in table:
            report("Reading the audio", len(files), len(numbers))
            try:
                require_samples(audio := load())
                chosen = audio.chosen_channel(channel)
                samples = audio.samples[:]
            except InputError as error:
                warn(f"Skipping {key}: {error}")
                continue
            samples, files[key] = samples[:, [chosen]] if chosen >= 0 else samples, folder / f"{numbers[key]:06d}.wav"
            digests[key] = save_audio(files[key], samples, audio.rate)
            forms[key] = f"{audio.duration:.6f} {audio.rate} {samples.shape[1]}"
    if not files:
        raise InputError(f"no audio of {corpus.recordings.name} could be read; see the warnings above")
    keys = [key for key in numbers if key in files]
    data.write(folder, {key: files[key] for key in keys})
    write_map(folder / DIGESTS, {key: digests[key] for key in keys})
    write_map(folder / _FORMS, {key: forms[key] for key in keys})
    write_map(folder / "utt2dur", {key: forms[key].split()[0] for key in keys})


def _write_original(workspace: Workspace, corpus: Corpus, data: Data, folder: Path) -> None:
    """The user's own lines, for the utterances that are used."""
    lists = speaker_lists(data.speakers)
    lists["wav.scp"] = as_lines({name: corpus.rxfilename(name) for name in corpus.recordings})
    if corpus.segments is None:
        workspace.remove(folder / "segments")
    else:
        lists["segments"] = [line.data for line in corpus.segments.values()]
    for name, lines in lists.items():
        workspace.write(folder / name, as_file(name, lines))


def given_set(workspace: Workspace, corpus: Corpus, data: Data, channel: int) -> tuple[TestSet, Data, float, set[int]]:
    """The audio as it is, the utterances that could be read, their seconds, and their sample rates."""
    name, keys = f"{GIVEN}/audio", list(data.texts)
    listed = workspace.folder / name / _FORMS
    step = workspace.step(
        name,
        [origin := corpus.describe(), data.speakers, channel],
        partial(_copy_audio, corpus, data, channel),
        opaque=corpus.has_pipes(),
        again=listed.exists() and listed.read_bytes().count(b"\n") < len(keys),
    )
    forms = {key: text.split() for key, text in read_text(listed).items()}
    if lost := [key for key in keys if key not in forms]:
        warn(f"{len(lost)} utterances could not be read, and are left out: {some_of(lost)}")
    data, (seconds, rates, channels) = data.only(forms), np.array(list(forms.values()), float).T
    original = step.folder.with_name("original")
    _write_original(workspace, corpus.part(data.texts), data, original)
    source = Source(original, channel, bool(channels.max() > 1))
    return TestSet(GIVEN, step, source, origin), data, float(seconds.sum()), set(map(int, rates))


class _Others(Sequence[str]):
    """All files but a stretch of them, which takes no time to make."""

    def __init__(self, files: Sequence[str], without: range) -> None:
        self._files, self._without = files, without

    def __len__(self) -> int:
        return len(self._files) - len(self._without)

    def __getitem__(self, index: Any) -> Any:
        return self._files[index + len(self._without) * (index >= self._without.start)]


def other_voices(files: Mapping[str, str], speakers: Mapping[str, str]) -> Callable[[str], Sequence[str]]:
    """For a key, the files of the other speakers; or, if there are none, the other files."""
    groups = defaultdict[str, list[str]](list)
    one_speaker = len({speakers[key] for key in files}) == 1
    for key in files:
        groups[key if one_speaker else speakers[key]].append(key)
    paths, own = list[str](), dict[str, range]()
    for keys in groups.values():
        own |= dict.fromkeys(keys, range(len(paths), len(paths) + len(keys)))
        paths += [files[key] for key in keys]

    def others(key: str) -> Sequence[str]:
        if len(groups) < 2:
            raise InputError("babble is made of the other utterances, and there are none; choose another --noise")
        return _Others(paths, own[key])

    return others


def noisy_set(workspace: Workspace, given: TestSet, data: Data, noise: Noise, snr: float) -> TestSet:
    """An utterance's noise depends on its key, so it is the same at every ratio and in every run."""
    name, files = f"{noise.name}-{snr:g}dB", given.files

    def make(folder: Path) -> None:
        made, digests, others = {}, {}, other_voices(files, data.speakers)
        for key, path in files.items():
            speech, rate = read_channels(path)
            rng, made[key] = np.random.default_rng(utterance_seed(0, key) % 2**64), folder / Path(path).name
            sounds = np.column_stack([noise.draw(len(speech), rate, partial(others, key), rng) for _ in speech.T])
            digests[key] = save_audio(made[key], mixed(speech, sounds, snr), rate)
            report(f"Mixing {name}", len(made), len(files))
        data.write(folder, made)
        write_map(folder / DIGESTS, digests)

    step = workspace.step(f"{name}/audio", [given.step.mark, noise, describe_files(noise.files), snr], make)
    return TestSet(name, step, Source(step.folder, -1, given.source.several))
