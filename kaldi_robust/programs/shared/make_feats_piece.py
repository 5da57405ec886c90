"""What a worker of make-feats does: it writes the features of one piece of the corpus to an archive."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.cli.log import Log, warnings_logged
from kaldi_robust.cli.loop import Loop
from kaldi_robust.cli.tasks import LogSettings
from kaldi_robust.corpus import workers
from kaldi_robust.corpus.drafts import Drafts
from kaldi_robust.corpus.running import Task
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.errors import InputError, TooLargeError
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.io.sinks import Sink, open_draft
from kaldi_robust.io.tables.maps import KeyMap
from kaldi_robust.io.tables.matrices import write_array, write_compressed
from kaldi_robust.io.tables.reading import Entry, Table, UnreadableEntry
from kaldi_robust.programs.shared.feature_kind import FeatureFunction
from kaldi_robust.programs.shared.utterances import Features, Utterances

_REPORT_SECONDS = 0.2


class Maps(NamedTuple):
    """The part of each map that a piece needs. To read a corpus's maps once for each piece would be quadratic."""

    speakers: dict[str, str]
    """Each utterance's speaker. It is empty if the features have no use for speakers."""
    warps: dict[str, float] | None
    """The VTLN warp factor of each speaker, or without speakers of each utterance."""


class Receipt(NamedTuple):
    """What became of a piece."""

    entries: list[tuple[str, int, int, float]]
    """Each utterance's key, offset, frames and seconds."""
    failures: dict[str, str]
    """The reason for each utterance that has no features."""


class _ReportingTable(Table[Audio]):
    """Tells the parent process from time to time how many utterances have been read."""

    def __init__(self, table: Table[Audio], read_keys: set[str]) -> None:
        """All passes over the audio share `read_keys`, so that an utterance counts once."""
        self.name = table.name
        self._table = table
        self._read_keys = read_keys
        self._due = time.monotonic() + _REPORT_SECONDS

    def _read(self, key: str, load: Callable[[], Audio]) -> Audio:
        if time.monotonic() > self._due:
            workers.tell(len(self._read_keys))
            self._due = time.monotonic() + _REPORT_SECONDS
        audio = load()
        self._read_keys.add(key)
        return audio

    def __iter__(self) -> Iterator[Entry[Audio]]:
        return ((key, partial(self._read, key, load)) for key, load in self._table)

    def get(self, key: str) -> Audio:
        return self._read(key, partial(self._table.get, key))

    def files(self) -> Iterator[str]:
        return self._table.files()

    def close(self) -> None:
        self._table.close()


class _PieceUtterances(Utterances):
    """The utterances of one task, with the maps that came with it."""

    def __init__(self, given: GivenOptions, loop: Loop, task: Task, speaker_map: str | None) -> None:
        super().__init__(given, loop)
        self._corpus = task.corpus
        self._maps: Maps = task.more
        self._read_keys: set[str] = set()
        if speaker_map == "utt2spk":
            self.utt2spk = self._speaker_of_each
        elif speaker_map == "spk2utt":
            self.spk2utt = self._utterances_of_each
        if self._maps.warps is not None:
            self.vtln_map = self._warps

    def _speaker_of_each(self) -> KeyMap[str]:
        speakers: KeyMap[str] = KeyMap("utt2spk")
        speakers.update(self._maps.speakers)
        return speakers

    def _utterances_of_each(self) -> KeyMap[list[str]]:
        utterances: KeyMap[list[str]] = KeyMap("spk2utt")
        for key, speaker in self._maps.speakers.items():
            utterances.setdefault(speaker, []).append(key)
        return utterances

    def _warps(self) -> KeyMap[float]:
        warps: KeyMap[float] = KeyMap("--vtln-map")
        warps.update(self._maps.warps or {})
        return warps

    def open_audio(self) -> Table[Audio]:
        return self.loop.adopt(_ReportingTable(self._corpus.table(), self._read_keys))

    def can_be_read_twice(self) -> bool:
        return True


class _PieceLog(Log):
    """Keeps information for --verbose=1, since it would repeat for every piece."""

    def info(self, message: str) -> None:
        self.detail(1, message)


class _PieceLoop(Loop):
    """Keeps the failures for the list at the end of the run, and does not log them as they come."""

    def __init__(self, log: Log, cleanup: ExitStack) -> None:
        super().__init__(log, cleanup)
        self.reasons: dict[str, str] = {}
        self.may_fare_better = False
        """Whether something failed that need not fail again."""

    def skip(self, key: str, error: InputError, counted: int = 0) -> None:
        self.reasons.setdefault(key, str(error))
        if isinstance(error, (UnreadableEntry, TooLargeError)):
            self.may_fare_better = True


@dataclass(frozen=True)
class PieceWork:
    """All that a run's pieces have in common. Each worker is sent it once, and calls it for each task."""

    compute: FeatureFunction
    given: GivenOptions
    """The options for `compute`, without the maps that come with each task."""
    speaker_map: str | None
    """The map of `Utterances` that holds a task's speakers; None if the features have no use for them."""
    compress: bool
    stem: str
    """The start of the archives' names."""
    logging: LogSettings

    def __call__(self, task: Task, drafts: Drafts) -> Receipt:
        """Write the piece's archive."""
        archive = drafts.new_path()
        with self.logging.in_worker(_PieceLog) as log, ExitStack() as cleanup:
            sink = cleanup.enter_context(open_draft(str(archive), f"an archive in {archive.parent}"))
            loop = _PieceLoop(log, cleanup)
            utterances = _PieceUtterances(self.given, loop, task, self.speaker_map)
            with warnings_logged(log, lambda: loop.key):
                written = self._write(sink, self.compute(self.given, utterances))
        if written:
            drafts.keep_by_digest(archive, self.stem, "ark")
        drafts.is_final = not loop.may_fare_better
        entries = [(key, offset, frames, utterances.durations[key]) for key, (offset, frames) in written.items()]
        failures = {key: _reason(key, task.more, loop.reasons) for key in task.corpus.utterances if key not in written}
        return Receipt(entries, failures)

    def _write(self, sink: Sink, features: Features) -> dict[str, tuple[int, int]]:
        """Write an archive, and return the offset and the number of frames for each key."""
        written = {}
        for key, feats in features:
            sink.write(os.fsencode(key) + b" ")
            written[key] = sink.offset, len(feats)
            if self.compress:
                write_compressed(sink, as_feats(feats))
            else:
                write_array(sink, feats, binary=True)
        return written


def _reason(key: str, maps: Maps, reasons: dict[str, str]) -> str:
    """Return why an utterance has no features. The function may have given up on its whole speaker."""
    speaker = maps.speakers.get(key, "")
    return reasons.get(key) or reasons.get(speaker, "no features were written")
