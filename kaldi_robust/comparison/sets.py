"""Test sets, the files that they hold, and copies of a set with noise.

Each is a data directory of plain WAV files without segments or pipes, which any recogniser can read. Files are
numbered, since a key need not be a valid file name.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.noises import Noise, forget_recordings, mixed
from kaldi_robust.comparison.scripts import SourceDir
from kaldi_robust.comparison.workspace import DIGESTS, Step, Workspace, save
from kaldi_robust.corpus.lists import as_file, as_lines, grouped, speaker_lists
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.digest import blake2b
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.dither import utterance_seed
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError
from kaldi_robust.io.audio.reading import read_audio
from kaldi_robust.io.audio.wav_output import write_wav
from kaldi_robust.io.sinks import open_output
from kaldi_robust.io.sources import Place
from kaldi_robust.io.tables.maps import KeyMap, read_script
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.io.text import read_lines
from kaldi_robust.progress import report

_KEYS_SHOWN = 3


def some_of(keys: Sequence[str]) -> str:
    """The first few keys, for a message."""
    return ", ".join(keys[:_KEYS_SHOWN]) + (", ..." if len(keys) > _KEYS_SHOWN else "")


def as_list(values: Mapping[str, object]) -> bytes:
    """The content of a file with a line for each key and its value, in the order given."""
    return b"".join(line + b"\n" for line in as_lines(values))


def write_map(path: Path, values: Mapping[str, object]) -> None:
    save(path, as_list(values))


def write_speakers(folder: Path, speakers: Mapping[str, str]) -> None:
    """Write utt2spk and spk2utt, given the speaker of each utterance."""
    for name, lines in speaker_lists(speakers).items():
        save(folder / name, as_file(name, lines))


class Data(NamedTuple):
    """The transcript and the speaker of each utterance that is used, in the order of their keys."""

    texts: Mapping[str, str]
    speakers: Mapping[str, str]

    def only(self, keys: Collection[str]) -> Data:
        return Data({key: self.texts[key] for key in keys}, {key: self.speakers[key] for key in keys})

    @property
    def speakers_in_runs(self) -> bool:
        """Whether each speaker's utterances are consecutive."""
        runs = [speaker for speaker, _ in groupby(self.speakers.values())]
        return len(runs) == len(set(runs))

    def write(self, folder: Path, files: Mapping[str, Path | str]) -> None:
        """Write the lists of a data directory that holds the utterances of those audio files."""
        kept = self.only(files)
        write_map(folder / "wav.scp", files)
        write_map(folder / "text", kept.texts)
        write_speakers(folder, kept.speakers)


class TestSet(NamedTuple):
    name: str
    step: Step
    """The step whose folder is the set's data directory."""
    source: SourceDir
    """What our own programs read. For the user's audio that is the original, as it would be in the advice."""
    origin: bytes = b""
    """A value that changes when that original does."""

    @property
    def files(self) -> KeyMap[str]:
        return read_script(str(self.step.folder / "wav.scp"))

    @property
    def digests(self) -> set[tuple[str, str]]:
        return read_digests(self.step.folder)


def read_digests(folder: Path) -> set[tuple[str, str]]:
    """Each key, with the digest of its features or of its first channel."""
    rows = (line.fields() for line in read_lines(str(folder / DIGESTS)))
    return {(key, digest) for key, digest, *_ in rows}


def digest_of(values: Array, rate: int = 0) -> str:
    return blake2b(b"%d " % rate + values.tobytes(), digest_size=10).hexdigest()


def read_into_memory(name: Place) -> Audio:
    """All the channels of an audio file. Any fault in the file shows here, and not when its samples are used."""
    audio = read_object(name, read_audio)
    return Audio(audio.samples[:], audio.rate)


def save_audio(path: Path, audio: Audio) -> str:
    """Write a 16-bit WAV file, and return its entry in the digests: that of the first channel, and that of all."""
    with open_output(str(path), in_place=True) as sink:  # the ledger says whether it is whole
        write_wav(sink, audio)
    stored = np.rint(audio.samples[:]).clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
    return f"{digest_of(stored[:, 0], audio.rate)} {digest_of(stored, audio.rate)}"


class _FilesWithout(Sequence[str]):
    """A list of files less one stretch of them. It is a view, so making one for each utterance takes no time."""

    def __init__(self, files: Sequence[str], without: range) -> None:
        self._files = files
        self._without = without

    def __len__(self) -> int:
        return len(self._files) - len(self._without)

    def __getitem__(self, index: Any) -> Any:
        if index >= self._without.start:
            index += len(self._without)
        return self._files[index]


def other_voices(files: Mapping[str, str], speakers: Mapping[str, str]) -> Callable[[str], Sequence[str]]:
    """A function that gives, for a key, the files of the other speakers; or, if there are none, the other files."""
    one_speaker = len({speakers[key] for key in files}) == 1
    groups = grouped(files, lambda key: key if one_speaker else speakers[key])
    grouped_files: list[str] = []
    own_stretch: dict[str, range] = {}
    for keys in groups.values():
        stretch = range(len(grouped_files), len(grouped_files) + len(keys))
        own_stretch.update(dict.fromkeys(keys, stretch))
        grouped_files += [files[key] for key in keys]

    def others(key: str) -> Sequence[str]:
        if len(groups) < 2:
            raise InputError("babble is made of the other utterances, and there are none; choose another --noise")
        return _FilesWithout(grouped_files, own_stretch[key])

    return others


def _with_noise(key: str, speech: Audio, noise: Noise, snr: float, others: Callable[[], Sequence[str]]) -> Audio:
    """The mixture at `snr` dB, in which each channel has noise of its own.

    The noise depends on the key, so it is the same at every ratio and in every run.
    """
    rng = np.random.default_rng(utterance_seed(0, key) % 2**64)
    samples = speech.samples[:]
    drawn = [noise.draw(len(samples), speech.rate, others, rng) for _ in range(speech.channels)]
    return Audio(mixed(samples, np.column_stack(drawn), snr), speech.rate)


def noisy_set(workspace: Workspace, given: TestSet, data: Data, noise: Noise, snr: float) -> TestSet:
    """A copy of the `given` set with that noise added at `snr` dB."""
    name = f"{noise.name}-{snr:g}dB"

    def make(folder: Path) -> None:
        forget_recordings()
        clean_files = given.files
        others = other_voices(clean_files, data.speakers)
        files = {}
        digests = {}
        for key, path in clean_files.items():
            mixture = _with_noise(key, read_into_memory(path), noise, snr, partial(others, key))
            files[key] = folder / Path(path).name
            digests[key] = save_audio(files[key], mixture)
            report(f"Mixing {name}", len(files), len(clean_files))
        data.write(folder, files)
        write_map(folder / DIGESTS, digests)

    step = workspace.step(f"{name}/audio", [given.step.mark, noise, describe_files(noise.files), snr], make)
    return TestSet(name, step, SourceDir.at(step.folder, channel=-1, multichannel=given.source.multichannel))
