"""The lists of a data directory: what their lines are about, and how Kaldi wants them."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from pathlib import Path

from kaldi_robust.corpus.finding import Note
from kaldi_robust.corpus.reading import Corpus
from kaldi_robust.io.text import read_lines

Lists = dict[str, list[bytes]]
"""The lines of some files of a data directory, by their names."""

UTTERANCE, SPEAKER, RECORDING = "utt", "spk", "reco"
UNKEYED = ("stm", "glm")
"""The references for scoring, which go by file and time."""
OF_FEATURES = ("feats.scp", "cmvn.scp", "vad.scp", "utt2num_frames", "frame_shift", "feats.failed")

_KEYED = re.compile(rf"({UTTERANCE}|{SPEAKER}|{RECORDING})2\w+")


def subject_of(name: str) -> str | None:
    """Whether the keys of a list name utterances, speakers or recordings; None for any other file."""
    if name in ("text", "segments"):
        return UTTERANCE
    match = _KEYED.fullmatch(name)
    return match[1] if match else None


def list_names(directory: Path) -> list[str]:
    """The lists of a directory that describe the speech, and so stay true if the audio is cleaned."""
    names = (name for name in sorted(os.listdir(directory)) if subject_of(name) or name in UNKEYED)
    return [name for name in names if name not in OF_FEATURES and (directory / name).is_file()]


def read_list(path: Path) -> list[bytes]:
    return [line.data for line in read_lines(path)]


def key_of(line: bytes) -> bytes:
    return line.split(None, 1)[0]


def as_lines(values: Mapping[str, object]) -> list[bytes]:
    return [os.fsencode(f"{key} {value}") for key, value in values.items()]


def as_file(name: str, lines: list[bytes]) -> bytes:
    """The bytes of a list, with its lines sorted if Kaldi wants that."""
    ordered = lines if name in UNKEYED else sorted(lines, key=key_of)
    return b"\n".join([*ordered, b""])


def grouped(keys: Iterable[str], group_of: Callable[[str], str]) -> dict[str, list[str]]:
    """The keys of each speaker or recording, in their order."""
    groups = defaultdict[str, list[str]](list)
    for key in keys:
        groups[group_of(key)].append(key)
    return groups


def spk2utt_lines(speakers: Mapping[str, str]) -> list[bytes]:
    """The lines of spk2utt, in the order of the map from utterances to speakers."""
    groups = grouped(speakers, speakers.__getitem__)
    return as_lines({speaker: " ".join(keys) for speaker, keys in groups.items()})


def speaker_lists(speakers: Mapping[str, str]) -> Lists:
    """utt2spk and spk2utt, from each utterance's speaker."""
    ordered = {key: speakers[key] for key in sorted(speakers, key=os.fsencode)}
    return {"utt2spk": as_lines(ordered), "spk2utt": spk2utt_lines(ordered)}


def _filtered_lists(corpus: Corpus, speakers: Mapping[str, str], is_kept: Callable[[str, str], bool]) -> Lists:
    """The lists of those speakers, and the corpus's others. `is_kept` takes the subject and the key of each line."""
    lists = speaker_lists(speakers)
    if corpus.directory:
        for name in list_names(corpus.directory):
            if name not in lists:
                subject = subject_of(name)
                lines = read_list(corpus.directory / name)
                lists[name] = [line for line in lines if not subject or is_kept(subject, os.fsdecode(key_of(line)))]
    return lists


def lists_without(corpus: Corpus, speakers: Mapping[str, str] | None, failed: Container[str]) -> Lists:
    """The corpus's lists, less the lines on those recordings and on their utterances and speakers.

    Without `speakers`, each utterance is its own.
    """
    lost = {key for key in corpus.utterances if corpus.recording_of(key) in failed}
    return _lists_less(corpus, speakers, lost, failed)


def lists_of_segments_as_recordings(
    corpus: Corpus, speakers: Mapping[str, str] | None, made: Container[str], note: Note
) -> Lists:
    """The lists of a directory in which each of the segments that were `made` is a recording."""
    lost = {key for key in corpus.utterances if key not in made}
    lists = _lists_less(corpus, speakers, lost, failed=())
    unfit = [name for name in lists if name == "segments" or subject_of(name) not in (UTTERANCE, SPEAKER)]
    note(f"Each segment has become a recording, so the lists that do not fit them are left out: {', '.join(unfit)}")
    return {name: lines for name, lines in lists.items() if name not in unfit}


def _lists_less(corpus: Corpus, speakers: Mapping[str, str] | None, lost: set[str], failed: Container[str]) -> Lists:
    """The corpus's lists, less the `lost` utterances, the speakers who have no others, and the `failed` recordings."""
    speakers = speakers or {key: key for key in corpus.utterances}
    kept = {key: speaker for key, speaker in speakers.items() if key not in lost}
    gone = {
        UTTERANCE: lost,
        SPEAKER: {*speakers.values()} - {*kept.values()},
        RECORDING: {name for name in corpus.recordings if name in failed},
    }
    return _filtered_lists(corpus, kept, lambda subject, key: key not in gone[subject])


def audio_lists(corpus: Corpus, speakers: Mapping[str, str]) -> Lists:
    """The lists that say where the corpus's utterances are, and who spoke them."""
    lists = speaker_lists(speakers)
    lists["wav.scp"] = as_lines({name: corpus.rxfilename(name) for name in corpus.recordings})
    if corpus.segments is not None:
        lists["segments"] = [line.data for line in corpus.segments.values()]
    return lists


def lists_of_part(corpus: Corpus, speakers: Mapping[str, str]) -> Lists:
    """All the lists of a data directory that has just the utterances of `speakers`."""
    part = corpus.part(speakers)
    kept: dict[str, Container[str]] = {UTTERANCE: speakers, SPEAKER: {*speakers.values()}, RECORDING: part.recordings}
    return _filtered_lists(corpus, speakers, lambda subject, key: key in kept[subject]) | audio_lists(part, speakers)
