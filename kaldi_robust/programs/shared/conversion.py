"""Running one of the `compute-...-feats` programs, in a worker, on one piece."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.cli.command_line import CommandLine
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.log import Log, warnings_logged
from kaldi_robust.cli.tasks import LogSettings
from kaldi_robust.corpus import workers
from kaldi_robust.corpus.drafts import Drafts
from kaldi_robust.corpus.lists import as_lines, spk2utt_lines
from kaldi_robust.corpus.running import Task
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.errors import InputError, TooLargeError
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.io.sinks import Sink, open_draft
from kaldi_robust.io.tables.matrices import write_array, write_compressed
from kaldi_robust.io.tables.reading import Entry, Table, UnreadableEntry
from kaldi_robust.io.tables.writers import Encoder, TableWriter

T = TypeVar("T")

_REPORT_SECONDS = 0.2


class Maps(NamedTuple):
    """The part of each map that a piece needs. To read a corpus's maps once for each piece would be quadratic."""

    speakers: dict[str, str]
    warps: dict[str, float] | None


class Receipt(NamedTuple):
    """What became of a piece."""

    entries: list[tuple[str, int, int, float]]
    """Each utterance's key, offset, frames and seconds."""
    failures: dict[str, str]


class _TimedTable(Table[Audio]):
    """Notes how long each utterance lasts, and tells how many are under way. Passes over the audio share `seconds`."""

    def __init__(self, table: Table[Audio], seconds: dict[str, float]) -> None:
        self.name = table.name
        self._table = table
        self._seconds = seconds
        self._due = time.monotonic() + _REPORT_SECONDS

    def _timed(self, key: str, load: Callable[[], Audio]) -> Audio:
        if time.monotonic() > self._due:
            workers.tell(len(self._seconds))
            self._due = time.monotonic() + _REPORT_SECONDS
        audio = load()
        self._seconds[key] = audio.duration
        return audio

    def __iter__(self) -> Iterator[Entry[Audio]]:
        return ((key, partial(self._timed, key, load)) for key, load in self._table)

    def get(self, key: str) -> Audio:
        return self._timed(key, partial(self._table.get, key))

    def files(self) -> Iterator[str]:
        return iter(())  # the output is a new file, so it can be none of them

    def close(self) -> None:
        self._table.close()


class _PieceLog(Log):
    """A program's own progress would repeat for every piece."""

    def info(self, message: str) -> None:
        self.detail(1, message)


class _PieceJob(Job):
    """Stands in for the program's output table, and keeps its failures for the closing list."""

    def __init__(self, command_line: CommandLine, log: Log, cleanup: ExitStack, sink: Sink, compress: bool) -> None:
        super().__init__(command_line, log, cleanup)
        self._sink, self._compress = sink, compress
        self.written: list[tuple[str, int, int]] = []
        self.failures: dict[str, str] = {}
        self.may_fare_better = False
        """Whether something failed that need not fail again."""

    def writer(self, wspecifier: str, encode: Encoder[T]) -> TableWriter[T]:
        return cast(TableWriter[T], self)

    def write(self, key: str, feats: Array) -> None:
        self._sink.write(os.fsencode(key) + b" ")
        self.written.append((key, self._sink.offset, len(feats)))
        if self._compress:
            write_compressed(self._sink, as_feats(feats))
        else:
            write_array(self._sink, feats, binary=True)

    def write_all(self, entries: Iterable[tuple[str, Array]]) -> None:
        for key, feats in entries:
            self.write(key, feats)

    def skip(self, key: str, error: InputError, counted: int = 0) -> None:
        self.failures.setdefault(key, str(error))
        self.may_fare_better |= isinstance(error, (UnreadableEntry, TooLargeError))


@dataclass(frozen=True)
class Conversion:
    """All that a run's pieces have in common. Each worker is sent it once."""

    module: str
    """That of the program."""
    values: Mapping[str, Any]
    """The program's options."""
    repeats: Sequence[tuple[str, Any]]
    """Every value of the options that may be repeated, where `values` has only the last."""
    speaker_option: str
    """`spk2utt` or `utt2spk`, to hand the program the speakers; empty if it has no use for them."""
    compress: bool
    stem: str
    """Of the archives' names."""
    logging: LogSettings

    def _map_files(self, maps: Maps) -> dict[str, list[bytes]]:
        """The lines for each option that takes a map."""
        files = {}
        if self.speaker_option == "spk2utt":
            files["spk2utt"] = spk2utt_lines(maps.speakers)
        elif self.speaker_option:
            files["utt2spk"] = as_lines(maps.speakers)
        if maps.warps is not None:
            files["vtln_map"] = as_lines(maps.warps)
        return files

    def __call__(self, task: Task, drafts: Drafts) -> Receipt:
        """Write the piece's archive."""
        values = dict(self.values)
        seconds: dict[str, float] = {}
        with self.logging.in_worker(_PieceLog) as log, ExitStack() as cleanup:
            for option, lines in self._map_files(task.more).items():
                path = drafts.new_path()
                cleanup.callback(path.unlink, missing_ok=True)
                path.write_bytes(b"\n".join(lines))
                values[option] = f"ark:{path}"
            archive = drafts.new_path()
            sink = cleanup.enter_context(open_draft(str(archive), f"an archive in {archive.parent}"))
            # The job's own tables stand in for the two arguments.
            command_line = CommandLine(values, [f"scp:{archive}", f"ark:{archive}"], [], self.repeats)
            job = _PieceJob(command_line, log, cleanup, sink, self.compress)
            job.open_utterances = lambda: _TimedTable(task.corpus.table(), seconds)
            with warnings_logged(log, lambda: job.key):
                import_module(self.module).PROGRAM.run(job)
        if job.written:
            drafts.keep_by_digest(archive, self.stem, "ark")
        drafts.is_final = not job.may_fare_better
        durations = np.array([seconds[key] for key, _, _ in job.written], np.float32).tolist()
        entries = [(*entry, duration) for entry, duration in zip(job.written, durations, strict=True)]
        return Receipt(entries, _failures(task, job))


def _failures(task: Task, job: _PieceJob) -> dict[str, str]:
    """Why each utterance that has no features has none. A program may give up on a whole speaker."""
    written = {key for key, _, _ in job.written}
    speakers = task.more.speakers
    return {
        key: job.failures.get(key) or job.failures.get(speakers.get(key, ""), "no features were written")
        for key in task.corpus.utterances
        if key not in written
    }
