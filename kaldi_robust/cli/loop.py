"""The one loop over a table, in which a bad utterance costs only itself."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from typing import TypeVar

from kaldi_robust.cli.log import Log
from kaldi_robust.cli.overwriting import OverwriteGuard
from kaldi_robust.cli.progress import Meter
from kaldi_robust.errors import InputError, TooLargeError
from kaldi_robust.io.specifiers import is_table, parse_read_specifier
from kaldi_robust.io.tables.reading import Decoder, Entry, Table, UnreadableEntry, files_read, open_table

T = TypeVar("T")
R = TypeVar("R")

_UTTERANCES_PER_LOG_LINE = 1000


def place_in(name: str) -> str:
    """Return the rxfilename within an rspecifier, and an rxfilename as it is."""
    return parse_read_specifier(name).name if is_table(name) else name


class Loop:
    """The inputs of one run, and the count of its utterances. It knows no command line and writes nothing."""

    def __init__(self, log: Log, cleanup: ExitStack) -> None:
        self.log = log
        self.cleanup = cleanup
        """Closes what the run has opened."""
        self.key = ""
        """The utterance or speaker at hand, which warnings name."""
        self.looped = False
        """Whether the run has worked on utterances, so that the three counts below mean something."""
        self.total = 0
        self.done = 0
        self.unreadable = 0
        self.meter: Meter | None = None
        """The progress bar, if the log is a terminal."""
        self.expected: int | None = None
        """How many utterances the meter counts up to; 0 if that cannot be known, and None until it is asked."""
        self._guard = OverwriteGuard()

    def input(self, name: str) -> str:
        """Note that the run reads this rxfilename or rspecifier, and return it."""
        files = files_read(place_in(name))
        self._guard.add_input(lambda: files)
        return name

    def adopt(self, table: Table[T]) -> Table[T]:
        """Note that the run reads this table, and close it when the run ends."""
        self.cleanup.enter_context(closing(table))
        self._guard.add_input(table.files)
        return table

    def table(self, rspecifier: str, decode: Decoder[T], once: bool = True) -> Table[T]:
        """Open a table. Pass `once=False` if a key may be asked for again."""
        return self.adopt(open_table(rspecifier, decode, once))

    def skip(self, key: str, error: InputError, counted: int = 0) -> None:
        """Give up on an utterance or a speaker. `counted` of its utterances were already counted as done."""
        self.log.warning(f"Skipping {key}: {error}" if key else str(error))
        if isinstance(error, UnreadableEntry):
            self.unreadable += 1
        self.done -= counted

    def map(self, entries: Iterable[Entry[T]], function: Callable[[str, T], R]) -> Iterator[tuple[str, R]]:
        """Apply `function` to each key and value. An `InputError`, or lack of memory, costs that utterance only."""
        self.looped = True
        for key, load in entries:
            self.key = key
            if key:  # an entry without a key reports a broken stream
                self.total += 1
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
                self._show_progress(self.meter, entries)
            elif self.done % _UTTERANCES_PER_LOG_LINE == 0:
                self.log.info(f"Processed {self.done} utterances")

    def _show_progress(self, meter: Meter, entries: object) -> None:
        if not meter.is_due:
            return
        if self.expected is None:
            self.expected = entries.length() if isinstance(entries, Table) else 0
        meter.show("Utterances", self.total, self.expected)
