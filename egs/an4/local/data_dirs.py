"""Kaldi data directories with one recording for each utterance."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

DIGITS = {"ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"}
ADULT_AGE = 18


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


def childrens_digits(folder: Path) -> list[Utterance]:
    """The utterances of a data directory that hold only digits, which AN4's models know, with absolute paths.

    As in speechocean762, a file spk2age may tell which speakers are adults, and those are left out. A relative path is
    taken from the folder above, if a file is there.
    """
    try:
        utterances = read_data_dir(folder)
    except (OSError, KeyError) as error:
        sys.exit(f"{folder} needs utt2spk, wav.scp and text with the same keys, as in speechocean762/train: {error}")
    if (folder / "segments").exists():
        sys.exit(f"{folder} has segments; cut them with utils/data/extract_wav_segments_data_dir.sh")
    ages = read_table(folder / "spk2age") if (folder / "spk2age").exists() else {}
    adults = {speaker for speaker, age in ages.items() if age.isdigit() and int(age) >= ADULT_AGE}
    chosen = []
    for utterance in utterances:
        if utterance.text and set(utterance.text.split()) <= DIGITS and utterance.speaker not in adults:
            above = folder.resolve().parent / utterance.audio
            audio = above if above.is_file() else Path(utterance.audio).resolve()
            chosen.append(utterance._replace(audio=str(audio)))
    if not chosen:
        sys.exit(
            f"{folder}/text has no string of digits in capitals, such as ONE TWO; AN4's models know few other words"
        )
    return chosen


def write_data_dir(folder: Path, utterances: Iterable[Utterance]) -> None:
    ordered, speakers = sorted(utterances), defaultdict(list)
    for name, field in (("utt2spk", "speaker"), ("wav.scp", "audio"), ("text", "text")):
        write_lines(folder / name, (f"{u.key} {getattr(u, field)}" for u in ordered))
    for utterance in ordered:
        speakers[utterance.speaker].append(utterance.key)
    write_lines(folder / "spk2utt", (" ".join([speaker, *keys]) for speaker, keys in sorted(speakers.items())))
