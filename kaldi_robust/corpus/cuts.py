"""The lists of a data directory whose recordings have been cut anew, with all that still holds of the source's."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.corpus import lists
from kaldi_robust.corpus.naming import in_speaker_order, unused
from kaldi_robust.corpus.reading import Corpus
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.tables.maps import read_text

_TRUE_OF_ANY_PART = ("utt2lang", "utt2gender", "utt2warp")
_SIDES = "AB"  # Kaldi's names for the channels of a call


class Cut(NamedTuple):
    """A recording of the new directory."""

    source: str
    """The recording that it comes from."""
    channel: int | None
    """The channel of that recording, if the cut is one party to it."""
    rxfilename: str
    seconds: float
    segments: Sequence[tuple[float, float]]

    @property
    def name(self) -> str:
        return self.source if self.channel is None else f"{self.source}-ch{self.channel}"


class _Segment(NamedTuple):
    cut: Cut
    start: float
    end: float


def _by_recording(corpus: Corpus, values: Mapping[str, str]) -> dict[str, str]:
    """The value of each recording whose utterances all have the same one."""
    found = defaultdict[str, set[str | None]](set)
    for key in corpus.utterances:
        found[corpus.recording_of(key)].add(values.get(key))
    sole = {}
    for name, (value, *others) in found.items():
        if value is not None and not others:
            sole[name] = value
    return sole


def _speakers(corpus: Corpus, known: Mapping[str, str] | None, cuts: Sequence[Cut]) -> dict[str, str]:
    """The speaker of each cut. A cut is its own speaker, unless it is a whole recording of one known speaker."""
    known = known or {}
    sole = _by_recording(corpus, known)
    speakers = {cut.name: sole[cut.source] for cut in cuts if cut.channel is None and cut.source in sole}
    taken = set(known.values())
    others = [cut.name for cut in cuts if cut.name not in speakers]
    for name in others:
        speakers[name] = unused(name, taken)
        taken.add(speakers[name])
    if known and others:
        warn(f"{len(others)} recordings such as {others[0]} have no one speaker in the source, so each stands for one")
    return speakers


def _segments(cuts: Sequence[Cut], speakers: Mapping[str, str]) -> dict[str, _Segment]:
    """The segments by key. A key has the speaker, unless the recording's name starts so, the recording and times."""
    by_speaker = defaultdict[str, dict[str, _Segment]](dict)
    for cut in cuts:
        speaker = speakers[cut.name]
        stem = cut.name if cut.name.startswith(speaker) else f"{speaker}-{cut.name}"
        for start, end in cut.segments:
            key = unused(f"{stem}-{round(1000 * start):09d}-{round(1000 * end):09d}", by_speaker[speaker])
            by_speaker[speaker][key] = _Segment(cut, start, end)
    keys = in_speaker_order({speaker: list(own) for speaker, own in by_speaker.items()})
    segments: dict[str, _Segment] = {}
    for speaker, ordered_keys in keys.items():
        segments.update(zip(ordered_keys, by_speaker[speaker].values(), strict=True))
    return segments


def _of_cut(name: str, values: Mapping[str, str], cut: Cut) -> str:
    """What a list on recordings says of a cut. It raises `LookupError` if that is nothing."""
    if cut.channel is None:
        return values[cut.source]
    if name != "reco2file_and_channel":
        raise LookupError
    return f"{values[cut.source].split()[0]} {_SIDES[cut.channel]}"


def _carried(
    corpus: Corpus, path: Path, segments: Mapping[str, _Segment], speakers: Mapping[str, str]
) -> list[bytes] | None:
    """A list of the source, for the new directory. Kaldi refuses one that lacks a line, so it is whole or None."""
    name = path.name
    subject = lists.subject_of(name)
    if name in lists.UNKEYED:
        return lists.read_list(path)
    if subject == lists.UTTERANCE and name not in _TRUE_OF_ANY_PART:
        return None
    values = dict(read_text(path))
    with suppress(LookupError):
        if subject == lists.SPEAKER:
            return lists.as_lines({speaker: values[speaker] for speaker in speakers.values()})
        if subject == lists.RECORDING:
            return lists.as_lines({each.cut.name: _of_cut(name, values, each.cut) for each in segments.values()})
        sole = _by_recording(corpus, values)
        return lists.as_lines({key: sole[each.cut.source] for key, each in segments.items()})
    return None


def lists_of_cuts(corpus: Corpus, known: Mapping[str, str] | None, cuts: Sequence[Cut]) -> lists.Lists:
    """The lists of a data directory that holds the cuts. A warning names each list of the source that is left out.

    `known` has the speakers of the source's utterances.
    """
    uses = Counter(cut.name for cut in cuts)
    if repeated := [name for name, count in uses.items() if count > 1]:
        raise InputError(f"a recording and a channel of another are both called {repeated[0]}; rename one")
    speakers = _speakers(corpus, known, cuts)
    segments = _segments(cuts, speakers)
    values = {
        "wav.scp": {cut.name: cut.rxfilename for cut in cuts},
        "reco2dur": {cut.name: f"{cut.seconds:.3f}" for cut in cuts},
        "segments": {key: f"{cut.name} {start:.3f} {end:.3f}" for key, (cut, start, end) in segments.items()},
        "utt2dur": {key: f"{end - start:.3f}" for key, (_, start, end) in segments.items()},
    }
    new = {name: lists.as_lines(each) for name, each in values.items()}
    new |= lists.speaker_lists({key: speakers[each.cut.name] for key, each in segments.items()})
    if corpus.directory is None:
        return new
    dropped = ["segments"] if corpus.segments else []
    for name in lists.list_names(corpus.directory):
        if name not in new:
            lines = _carried(corpus, corpus.directory / name, segments, speakers)
            if lines is None:
                dropped.append(name)
            else:
                new[name] = lines
    if dropped:
        warn(f"whole recordings are cut anew, and these lists of the source do not fit them: {', '.join(dropped)}")
    return new
