"""One run of a program: the loop over its inputs, with its command line and its outputs."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from kaldi_robust.cli.command_line import CommandLine, OptionsT
from kaldi_robust.cli.log import Log
from kaldi_robust.cli.loop import Loop
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.sinks import Sink, open_output
from kaldi_robust.io.specifiers import files_overwritten
from kaldi_robust.io.staging import Staging
from kaldi_robust.io.tables.writers import Encoder, TableWriter, files_written, open_writer

T = TypeVar("T")


class Job(Loop):
    """Open every input before any output: an output is refused if it is a file that the job reads."""

    def __init__(self, command_line: CommandLine, log: Log, cleanup: ExitStack) -> None:
        super().__init__(log, cleanup)
        self.arguments = command_line.arguments
        self.given = command_line.values
        self.staging = Staging()
        """The tables that the job writes, which appear when it has succeeded."""
        self._guard.add_input(lambda: command_line.configs)

    def options(self, kind: type[OptionsT]) -> OptionsT:
        """Return one of the program's option sets, as the user set it."""
        return self.given.options(kind)

    def repeated(self, name: str) -> list[Any]:
        """Return every value that the user gave an option, where `options` has only the last."""
        return self.given.repeated(name)

    def output(self, wxfilename: str) -> str:
        """Check that the job may overwrite this wxfilename, and return it."""
        self._guard.add_output(files_overwritten(wxfilename))
        return wxfilename

    @contextmanager
    def pooled_output(self, wxfilename: str) -> Iterator[Sink]:
        """Open the one file that is estimated from all utterances. If they allow no estimate, the earlier one stays."""
        try:
            with open_output(self.output(wxfilename)) as sink:
                yield sink
        except OptionError:
            raise
        except InputError as error:
            self.skip(wxfilename, error, counted=self.done)

    def writer(self, wspecifier: str, encode: Encoder[T]) -> TableWriter[T]:
        """Open a table for writing. It is closed when the job ends."""
        self._guard.add_output(files_written(wspecifier))
        return self.cleanup.enter_context(open_writer(wspecifier, encode, self.staging))


def print_result(text: str) -> None:
    """Write to standard output. Keys and paths go out as the bytes that came in."""
    with open_output("-") as sink:
        sink.write(os.fsencode(text))
