"""Running one of the `compute-...-feats` programs, in this process, on one piece."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from typing import Any, TypeVar, cast

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.cli.batch.store import Receipt, Store
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.log import Log
from kaldi_robust.cli.program import Program, warnings_logged
from kaldi_robust.errors import InputError
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.io.audio.recording import Audio
from kaldi_robust.io.command_line import CommandLine, declarations
from kaldi_robust.io.corpus import Corpus
from kaldi_robust.io.folders import writing
from kaldi_robust.io.sinks import Sink, open_temporary
from kaldi_robust.io.tables.matrices import write_array, write_compressed
from kaldi_robust.io.tables.reading import Entry, Table, UnreadableEntry
from kaldi_robust.io.tables.writers import Encoder, TableWriter

T = TypeVar("T")


class _TimedTable(Table[Audio]):
    """Notes how long each utterance lasts, and calls `tick` for each. Passes over the same audio share `seconds`."""

    def __init__(self, table: Table[Audio], seconds: dict[str, float], tick: Callable[[], None]) -> None:
        self.name, self._table, self._seconds, self._tick = table.name, table, seconds, tick

    def _timed(self, key: str, load: Callable[[], Audio]) -> Audio:
        if key not in self._seconds:
            self._seconds[key] = 0
            self._tick()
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
        self.unreadable += isinstance(error, UnreadableEntry)


@dataclass(frozen=True)
class Conversion:
    """All that a run's pieces have in common."""

    program: Program
    values: Mapping[str, Any]
    """The program's options."""
    corpus: Corpus
    speakers: Mapping[str, str]
    speaker_option: str
    """`spk2utt` or `utt2spk`, to hand the program the speakers; empty if it has no use for them."""
    warps: Mapping[str, float] | None
    """The map of --vtln-map, by speaker if there is a `speaker_option`."""
    compress: bool
    store: Store
    settings: bytes
    """A digest of the options."""

    def fingerprint(self, keys: list[str]) -> str:
        """Changes with anything that a piece's features depend on."""
        facts = self.settings, ascii(self._maps(keys)).encode(), self.corpus.describe(keys)
        return sha256(b"\0".join(facts)).hexdigest()[:32]

    def _maps(self, keys: list[str]) -> dict[str, list[str]]:
        """The lines of each map that these utterances need. To read a corpus's maps once per piece is quadratic."""
        maps, by_speaker = {}, defaultdict[str, list[str]](list)
        for key in keys if self.speaker_option else ():
            by_speaker[self.speakers[key]].append(key)
        if self.speaker_option == "spk2utt":
            maps["spk2utt"] = [" ".join([speaker, *members]) for speaker, members in by_speaker.items()]
        elif self.speaker_option:
            maps["utt2spk"] = [f"{key} {self.speakers[key]}" for key in keys]
        if self.warps is not None:
            maps["vtln_map"] = [f"{name} {self.warps[name]!r}" for name in by_speaker or keys if name in self.warps]
        return maps

    def convert(self, keys: list[str], log: Log, tick: Callable[[], None]) -> Receipt:
        """Write the piece's archive. Unless reading failed, which may not happen again, also save its receipt."""
        values, piece_log = dict(self.values), _PieceLog("make-feats")
        piece_log.verbosity, piece_log.emit = log.verbosity, log.emit
        fingerprint, seconds = self.fingerprint(keys), dict[str, float]()
        with writing(self.store.folder), ExitStack() as cleanup:
            for option, lines in self._maps(keys).items():
                path = self.store.temporary(option)
                cleanup.callback(path.unlink, missing_ok=True)
                path.write_bytes(os.fsencode("\n".join(lines)))
                values[option] = f"ark:{path}"
            archive = self.store.temporary("ark", beside_archives=True)
            sink = cleanup.enter_context(open_temporary(str(archive), f"an archive in {archive.parent}"))
            command_line = CommandLine(values, [f"scp:{self.corpus.recordings.name}", f"ark:{archive}"], [])
            with ExitStack() as job_cleanup:
                job = _PieceJob(command_line, piece_log, job_cleanup, sink, self.compress)
                job.open_utterances = lambda: _TimedTable(self.corpus.table(keys), seconds, tick)
                with warnings_logged(job):
                    self.program.run(job)
            sink.sync()
            entries = [(*entry, float(np.float32(seconds[entry[0]]))) for entry in job.written]
            frame_shift = values.get("frame_shift", declarations(self.program.option_sets)["frame_shift"].default)
            name = self.store.keep_archive(archive) if entries else ""
            receipt = Receipt(name, entries, self._failures(keys, job), frame_shift)
            if entries and not job.unreadable:
                self.store.save_receipt(fingerprint, receipt)
        return receipt

    def _failures(self, keys: list[str], job: _PieceJob) -> dict[str, str]:
        """Why each utterance that has no features has none. A program may give up on a whole speaker."""
        written = {key for key, _, _ in job.written}
        return {
            key: job.failures.get(key) or job.failures.get(self.speakers.get(key, ""), "no features were written")
            for key in keys
            if key not in written
        }
