"""Writing Kaldi's tables."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from typing import Generic, TypeVar

from kaldi_robust.errors import InputError, OptionError, OutputError
from kaldi_robust.io.sinks import Sink, is_file_output, open_output
from kaldi_robust.io.specifiers import WriteSpecifier, files_overwritten, parse_write_specifier
from kaldi_robust.io.staging import Staging, can_be_staged
from kaldi_robust.io.tables.maps import read_script
from kaldi_robust.io.text import KEY, KEY_RULE

T = TypeVar("T")
Encoder = Callable[[Sink, T, bool], None]
"""Writes a value, in binary if the flag is set."""


class TableWriter(Generic[T]):
    """An open table."""

    def __init__(self, specifier: WriteSpecifier, encode: Encoder[T], stack: ExitStack, staging: Staging) -> None:
        self._specifier = specifier
        self._encode = encode
        archive, script = specifier.archive, specifier.script
        if archive and script and ("\n" in archive or "\r" in archive):
            raise OptionError(f"{archive!r} cannot be named in an scp file; choose a name without a line break")
        self._live = specifier.flush
        if script and not (is_file_output(script) and can_be_staged(script)):
            self._live = True  # whatever is sent the index through a pipe may read the archive at once
        self._archive: Sink | None = None
        self._index: Sink | None = None
        self._targets: Mapping[str, str] = {}
        if archive:
            self._archive = stack.enter_context(open_output(archive, staging, in_place=self._live))
            if script:
                self._index = stack.enter_context(open_output(script, staging, in_place=self._live))
        elif script:
            self._targets = read_script(script)

    def _write_to_target(self, key: str, value: T) -> None:
        """Write a value by itself, to the place that the scp file gives for its key."""
        if key in self._targets:
            with open_output(self._targets[key]) as sink:
                self._encode(sink, value, self._specifier.binary)
        elif not self._specifier.permissive:
            raise OutputError(f"{self._specifier.script} names no file for '{key}'; add one, or use 'scp,p:'")

    def write(self, key: str, value: T) -> None:
        """Add one entry."""
        name = os.fsencode(key)
        if not KEY.fullmatch(name):
            raise InputError(f"{key[:40]!r} cannot be a key; {KEY_RULE}")
        if self._archive is None:
            self._write_to_target(key, value)
            return
        self._archive.write(name + b" ")
        offset = self._archive.offset
        self._encode(self._archive, value, self._specifier.binary)
        if self._live:  # before the index, which never points at data that is not yet written
            self._archive.flush()
        if self._index:
            self._index.write(b"%s %s:%d\n" % (name, os.fsencode(self._archive.name), offset))
            if self._specifier.flush:
                self._index.flush()

    def write_all(self, entries: Iterable[tuple[str, T]]) -> None:
        """Add entries as they come."""
        for key, value in entries:
            self.write(key, value)


@contextmanager
def open_writer(wspecifier: str, encode: Encoder[T], staging: Staging | None = None) -> Iterator[TableWriter[T]]:
    """The table that a wspecifier names. Its files appear together: after the block, or when `staging` commits."""
    with closing(Staging()) as own:
        with ExitStack() as stack:
            yield TableWriter(parse_write_specifier(wspecifier), encode, stack, staging or own)
        own.commit()


def files_written(wspecifier: str) -> list[str]:
    """The files that writing the table would replace."""
    archive, script, *_ = parse_write_specifier(wspecifier)
    names = []
    if archive:
        names = [archive, script] if script else [archive]
    elif script and os.path.isfile(script):
        names = list(read_script(script).values())
    return [path for name in names for path in files_overwritten(name)]
