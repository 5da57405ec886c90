"""Kaldi data directories with one recording for each utterance."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Utterance(NamedTuple):
    key: str
    speaker: str
    audio: str
    text: str


def read_table(path: Path) -> dict[str, str]:
    rows = (line.split() for line in path.read_text().splitlines() if line.strip())
    return {key: " ".join(words) for key, *words in rows}


def write_lines(path: Path, lines: Iterable[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def read_data_dir(folder: Path) -> list[Utterance]:
    speakers, audio, texts = (read_table(folder / name) for name in ("utt2spk", "wav.scp", "text"))
    return [Utterance(key, speaker, audio[key], texts[key]) for key, speaker in speakers.items()]


def write_data_dir(folder: Path, utterances: Iterable[Utterance]) -> None:
    ordered, speakers = sorted(utterances), defaultdict(list)
    for name, field in (("utt2spk", "speaker"), ("wav.scp", "audio"), ("text", "text")):
        write_lines(folder / name, (f"{u.key} {getattr(u, field)}" for u in ordered))
    for utterance in ordered:
        speakers[utterance.speaker].append(utterance.key)
    write_lines(folder / "spk2utt", (" ".join([speaker, *keys]) for speaker, keys in sorted(speakers.items())))
