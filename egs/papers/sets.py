"""The test sets: AN4 under generated conditions, and under those of the user's recordings."""

from __future__ import annotations

import sys
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import soundfile

from egs.an4.local import degrade
from egs.an4.local.data_dirs import childrens_digits, write_data_dir
from egs.papers.store import digest_of_files

RECORDED = "\N{DAGGER}"
"""The mark of a figure that needs a recording."""


class Set(NamedTuple):
    """A data directory that can be made from the prepared corpus."""

    name: str
    """The name of its folder, which seeds its noise."""
    label: str
    write: Callable[[Path, Path], None] | None = None
    """From the corpus and the folder to fill. Without it, the set is a part of the corpus."""
    source: str = ""
    """A hash of the recordings that it is made of."""


def degraded(name: str, label: str, method: degrade.Degrade, source: str = "", part: str = "clean") -> Set:
    """One part of the corpus after that method."""

    def write(corpus: Path, folder: Path) -> None:
        degrade.write_set(corpus / part, list(degrade.table(corpus / part / "spk2utt")), folder, method)

    return Set(name, label, write, source)


class Noise(NamedTuple):
    name: str
    label: str
    samples: degrade.Noise
    source: str = ""

    def at(self, snr: int) -> Set:
        """The test speech in this noise, at that ratio in dB."""
        return degraded(f"{self.name}{snr}", f"{self.label}, {snr} dB", degrade.added(self.samples, snr), self.source)


TRAIN = Set("train", "clean")
CLEAN = Set("clean", "clean")
TELEPHONE_TRAIN = degraded("train-telephone", "telephone", degrade.channel(degrade.telephone_band), part="train")
TELEPHONE = degraded("telephone", "telephone", degrade.channel(degrade.telephone_band))
MICROPHONE = degraded("microphone", "thin microphone", degrade.channel(degrade.thin_microphone))
RAISED = degraded("raised", "raised voices", degrade.raised)
WHITE = Noise("white", "white", degrade.coloured(0))
PINK = Noise("pink", "pink", degrade.coloured(1))
SURGES = Noise("surges", "surges", degrade.surging)
CHORDS = Noise("chords", "chords", degrade.chords)


class Recordings(NamedTuple):
    """What the user gave. Each list may be empty."""

    noises: list[Noise]
    channels: list[Set]
    children: list[Set]


def _recorded(folder: Path | None) -> list[tuple[str, degrade.Signal, str]]:
    """The name, the samples and a hash of each recording in a folder."""
    found = degrade.recordings(folder) if folder else {}
    return [(name, samples, sha256(samples.tobytes()).hexdigest()) for name, samples in found.items()]


def _children(folder: Path) -> Set:
    utterances = childrens_digits(folder)
    for utterance in utterances:
        try:
            rate = soundfile.info(utterance.audio).samplerate
        except soundfile.LibsndfileError as error:
            sys.exit(f"{error} {folder}/wav.scp must name audio files")
        if rate != degrade.RATE:
            sys.exit(f"{utterance.audio} is sampled at {rate} Hz; resample it to AN4's {degrade.RATE} Hz")
    source = repr(utterances) + digest_of_files(Path(utterance.audio) for utterance in utterances)
    return Set("children", f"children{RECORDED}", lambda _, target: write_data_dir(target, utterances), source)


def read_recordings(noises: Path | None, channels: Path | None, children: Path | None) -> Recordings:
    return Recordings(
        [Noise(name, name + RECORDED, degrade.looped(samples), source) for name, samples, source in _recorded(noises)],
        [degraded(name, name + RECORDED, degrade.through(taps), source) for name, taps, source in _recorded(channels)],
        [_children(children)] if children else [],
    )


def stand_in_note(stand_in: str, recorded: list[Noise] | list[Set], option: str) -> str:
    """What a table says of its generated sets, and of the recorded ones or of their absence."""
    if recorded:
        return f"{stand_in} {RECORDED} marks what needs the recordings of {option}."
    return f"{stand_in} No recording was given; {option} adds the page's figures that are marked {RECORDED}."
