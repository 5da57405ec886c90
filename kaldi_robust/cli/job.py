"""One run of a program: its options, the files that it has open, and the one loop over a table."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import fields
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from kaldi_robust.cli.command_line import CommandLine
from kaldi_robust.cli.log import Log
from kaldi_robust.cli.progress import Meter
from kaldi_robust.errors import InputError, OptionError, TooLargeError
from kaldi_robust.io.sinks import Sink, open_output
from kaldi_robust.io.specifiers import files_overwritten, is_table, parse_read_specifier
from kaldi_robust.io.staging import Staging
from kaldi_robust.io.tables.reading import Decoder, Entry, Table, UnreadableEntry, files_read, open_table
from kaldi_robust.io.tables.writers import Encoder, TableWriter, files_written, open_writer
from kaldi_robust.options import Options

T = TypeVar("T")
R = TypeVar("R")
OptionsT = TypeVar("OptionsT", bound=Options)

_PROGRESS_EVERY = 1000
_STDIN = 0


def _identity(path: str | int) -> tuple[int, int] | None:
    """What makes two names one regular file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _refuse_overlap(outputs: dict[tuple[int, int], str], inputs: Iterable[str | int]) -> None:
    for source in inputs:
        if (identity := _identity(source)) and identity in outputs:
            raise OptionError(f"the output {outputs[identity]} is also an input; write to another file")


class Job:
    """Open every input before any output: an output is refused if it is a file that the job reads."""

    open_utterances: Callable[[], Table[Any]] | None = None
    """Opens the audio, if that is chosen by `make-feats` and not by the arguments."""
    meter: Meter | None = None
    """Set if the log is a terminal."""
    expected: int | None = None
    """How many utterances the meter counts up to; 0 if that cannot be known."""

    def __init__(self, command_line: CommandLine, log: Log, cleanup: ExitStack) -> None:
        self.arguments = command_line.arguments
        self.given = command_line.values
        """The options that the user set, by field name."""
        self._settings = command_line.settings
        self.log, self.cleanup = log, cleanup
        self.key = ""
        """The utterance or speaker at hand, which warnings name."""
        self.done = self.total = self.unreadable = 0
        self.looped = False
        self.staging = Staging()
        """The tables that the job writes, which appear when it has succeeded."""
        self._inputs: list[Callable[[], Iterable[str]]] = [command_line.configs.copy]
        self._outputs: set[str] = set()
        self._overwritten: dict[tuple[int, int], str] = {}

    def options(self, kind: type[OptionsT]) -> OptionsT:
        """One of the program's option sets, as the user set it."""
        given = {declared.name: self.given[declared.name] for declared in fields(kind) if declared.name in self.given}
        return kind(**given)

    def repeated(self, name: str) -> list[Any]:
        """Every value that the user gave an option, where `options` has only the last."""
        return [value for given, value in self._settings if given == name]

    def input(self, name: str) -> str:
        """Note that the job reads this rxfilename or rspecifier, and return it."""
        self._note_input(files_read(parse_read_specifier(name).name if is_table(name) else name).copy)
        return name

    def adopt(self, table: Table[T]) -> Table[T]:
        """Note that the job reads this table, and close it when the job ends."""
        self.cleanup.enter_context(closing(table))
        self._note_input(table.files)
        return table

    def table(self, rspecifier: str, decode: Decoder[T], once: bool = True) -> Table[T]:
        """Open a table. Pass `once=False` if a key may be asked for again."""
        return self.adopt(open_table(rspecifier, decode, once))

    def _note_input(self, files: Callable[[], Iterable[str]]) -> None:
        self._inputs.append(files)
        if self._overwritten:
            _refuse_overlap(self._overwritten, files())

    def _protect(self, paths: list[str]) -> None:
        for path in paths:
            if os.path.realpath(path) in self._outputs and (_identity(path) or not os.path.exists(path)):
                raise OptionError(f"{path} is named as an output twice; give each output a file of its own")
            self._outputs.add(os.path.realpath(path))
        existing = {identity: path for path in paths if (identity := _identity(path))}
        if existing:
            _refuse_overlap(existing, chain([_STDIN], *(files() for files in self._inputs)))
            self._overwritten |= existing

    def output(self, wxfilename: str) -> str:
        """Check that the job may overwrite this wxfilename, and return it."""
        self._protect(files_overwritten(wxfilename))
        return wxfilename

    @contextmanager
    def pooled_output(self, wxfilename: str) -> Iterator[Sink]:
        """The one file that is estimated from all utterances. If they allow no estimate, the earlier file stays."""
        try:
            with open_output(self.output(wxfilename)) as sink:
                yield sink
        except OptionError:
            raise
        except InputError as error:
            self.skip(wxfilename, error, self.done)

    def writer(self, wspecifier: str, encode: Encoder[T]) -> TableWriter[T]:
        """Open a table for writing. It is closed when the job ends."""
        self._protect(files_written(wspecifier))
        return self.cleanup.enter_context(open_writer(wspecifier, encode, self.staging))

    def skip(self, key: str, error: InputError, counted: int = 0) -> None:
        """Give up on an utterance or a speaker. `counted` of its utterances were already counted as done."""
        self.log.warning(f"Skipping {key}: {error}" if key else str(error))
        self.unreadable += isinstance(error, UnreadableEntry)
        self.done -= counted

    def map(self, entries: Iterable[Entry[T]], function: Callable[[str, T], R]) -> Iterator[tuple[str, R]]:
        """Apply `function` to each key and value. An `InputError`, or lack of memory, costs that utterance only."""
        self.looped = True
        for key, load in entries:
            self.key, self.total = key, self.total + bool(key)  # an entry without a key reports a broken stream
            try:
                result = function(key, load())
            except InputError as error:
                self.skip(key, error)
                continue
            except MemoryError:
                self.skip(key, TooLargeError("it needs more memory than there is; cut it up with a segments file"))
                continue
            finally:
                self.key = ""
            self.done += 1
            yield key, result
            if self.log.verbosity >= 2:
                self.log.detail(2, f"Processed features for key {key}")
            if self.meter:
                self._show(self.meter, entries)
            elif self.done % _PROGRESS_EVERY == 0:
                self.log.info(f"Processed {self.done} utterances")

    def _show(self, meter: Meter, entries: object) -> None:
        if meter.is_due:
            if self.expected is None:
                self.expected = entries.length() if isinstance(entries, Table) else 0
            meter.show("Utterances", self.total, self.expected)


def lookups(table: Table[T], keys: Iterable[str]) -> Iterator[Entry[T]]:
    """The entries of those keys, for `Job.map`."""
    return ((key, partial(table.get, key)) for key in keys)
