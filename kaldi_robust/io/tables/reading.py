"""Reading Kaldi's tables, in order or by key."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Generator, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any, Generic, NoReturn, TypeVar, cast

import numpy as np

from kaldi_robust.errors import InputError, warn
from kaldi_robust.io import specifiers
from kaldi_robust.io.file_lines import file_in_line
from kaldi_robust.io.limits import MAX_KEY_BYTES
from kaldi_robust.io.sources import Place, Source, is_command, open_input
from kaldi_robust.io.text import KEY, WIDE_TEXT_HINT, Line, read_lines, remedy_for_missing, without_marks

T = TypeVar("T")
Decoder = Callable[[Source], T]
Entry = tuple[str, Callable[[], T]]
"""A key, and the function that reads its value. Call it before taking the next entry, or not at all."""

SHORTCUTS: dict[Decoder[Any], Callable[[str], Any]] = {}
"""For a decoder, a quicker way from an rxfilename to the same value. It returns None for all but the usual case."""


class UnreadableEntry(InputError):
    """An entry of a table that was not opened with Kaldi's `p` flag cannot be read."""


def read_object(name: Place, decode: Decoder[T], share_stdin: bool = True) -> T:
    """The one value in a file, or in an rxfilename, which may end in a range."""
    if decode in SHORTCUTS:
        found = SHORTCUTS[decode](os.fspath(name))
        if found is not None:
            return cast(T, found)
    place, ranges = specifiers.split_range(name) if isinstance(name, str) else (name, None)
    with open_input(place, share_stdin) as source:
        try:
            value = decode(source)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if ranges is None:
        return value
    if not isinstance(value, np.ndarray):
        raise InputError(f"{name}: only matrices and vectors take a range; remove it")
    return cast(T, specifiers.select_range(value, ranges))


def file_behind(name: str) -> str | None:
    """The file that reading an rxfilename opens, if it opens one directly."""
    if path := file_in_line(name):
        return path
    place, _ = specifiers.split_range(name)
    if place in ("", "-") or is_command(place):
        return None
    return specifiers.split_offset(place)[0]


def files_read(name: str) -> list[str]:
    """The file behind an rxfilename, or for a command the words that may name files."""
    if path := file_behind(name):
        return [path]
    return specifiers.files_mentioned(name) if is_command(name) else []


def read_listed(line: Line, decode: Decoder[T]) -> T:
    """The value that a line of an scp file names."""
    name = line.rest()
    if not name:
        raise InputError(f"{line.place} has no file or command after its key; separate them with a space")
    try:
        return read_object(name, decode, share_stdin=False)
    except InputError as error:
        raise InputError(f"{error} ({line.place})") from None


class Table(ABC, Generic[T]):
    """Keyed values. Use a table either in order or by key, not both."""

    name: str

    @abstractmethod
    def __iter__(self) -> Iterator[Entry[T]]:
        """The entries in order. One that cannot be read raises from its function and does not end the loop."""

    @abstractmethod
    def get(self, key: str) -> T:
        """The value of `key`."""

    @abstractmethod
    def files(self) -> Iterator[str]:
        """The files that the table reads, as far as they can be known without consuming a stream."""

    @abstractmethod
    def close(self) -> None:
        """Stop any command that is still feeding the table."""

    def length(self) -> int:
        """How many entries there are, or 0 if only reading them all would tell."""
        return 0

    def keys_except(self, taken: Container[str]) -> Iterator[str]:
        """The keys that the table has besides those that were `taken` with `get`."""
        return iter(())

    def missing(self, key: str) -> InputError:
        """The error for a key that the table lacks."""
        return InputError(f"{self.name} has no entry for '{key}'; {remedy_for_missing(key)}")


class _SpecifiedTable(Table[T]):
    """A table that an rspecifier names."""

    def __init__(self, specifier: specifiers.ReadSpecifier, decode: Decoder[T]) -> None:
        self.specifier = specifier
        self.decode = decode
        self.name = "standard input" if specifier.name == "-" else specifier.name
        self._entries = self._read()

    @abstractmethod
    def _read(self) -> Generator[Entry[T], None, None]: ...

    def __iter__(self) -> Iterator[Entry[T]]:
        return self._entries

    def files(self) -> Iterator[str]:
        return iter(files_read(self.specifier.name))

    def close(self) -> None:
        self._entries.close()

    def _unreadable(self, message: str) -> InputError:
        """The error for a bad entry, which the flag `p` makes less severe."""
        return InputError(message) if self.specifier.permissive else UnreadableEntry(message)


class ScriptTable(_SpecifiedTable[T]):
    """Lines of a key and the rxfilename that holds its value."""

    def _lines(self) -> Iterable[Line]:
        return read_lines(self.specifier.name)

    def _load(self, line: Line, earlier: int | None = None) -> T:
        """The value of a line. `earlier` is the number of another line with its key, if there is one."""
        if earlier is not None:
            raise self._unreadable(
                f"{line.place} repeats the key '{line.key()}' of line {earlier}; give it a key of its own"
            )
        try:
            return read_listed(line, self.decode)
        except InputError as error:
            raise self._unreadable(str(error)) from None

    def _read(self) -> Generator[Entry[T], None, None]:
        seen: dict[str, int] = {}
        for line in self._lines():
            try:
                key = line.key()
            except InputError as error:
                yield f"line {line.number}", partial(_fail, self._unreadable(str(error)))
                continue
            yield key, partial(self._load, line, seen.get(key))
            seen.setdefault(key, line.number)

    @cached_property
    def _index(self) -> dict[str, tuple[Line, int | None]]:
        """The arguments of `_load` for each key."""
        index: dict[str, tuple[Line, int | None]] = {}
        for line in self._lines():
            key = line.fields(1)[0]
            earlier = index[key][0].number if key in index else None
            index[key] = line, earlier
        return index

    def get(self, key: str) -> T:
        try:
            index = self._index
        except InputError as error:
            raise UnreadableEntry(str(error)) from None
        if key not in index:
            raise self.missing(key)
        return self._load(*index[key])

    def length(self) -> int:
        if os.path.isfile(self.specifier.name):
            with suppress(InputError):  # which the loop will meet in its turn
                return sum(1 for _ in self._lines())
        return 0

    def keys_except(self, taken: Container[str]) -> Iterator[str]:
        return (key for key in self._index if key not in taken)

    def files(self) -> Iterator[str]:
        yield from super().files()
        if os.path.isfile(self.specifier.name):
            previous = b""
            for line in self._lines():
                place = line.data.split(None, 1)[-1]
                stem = place.rstrip(b"0123456789")
                is_same_archive = stem == previous and stem.endswith(b":")  # as on line after line of an index
                if not is_same_archive:
                    yield from files_read(os.fsdecode(place))
                previous = stem


def read_key(source: Source) -> str | None:
    """The next key and the one blank after it; None at the end of the archive."""
    byte = source.read(1)
    while byte.isspace():
        byte = source.read(1)
    key = bytearray()
    start = source.offset - 1
    while byte > b" " and len(key) <= MAX_KEY_BYTES:
        key += byte
        byte = source.read(1)
    if not key and not byte:
        return None
    if not byte.isspace() or not KEY.fullmatch(key):
        cause = "it is truncated, or is not a Kaldi archive"
        if byte == b"\0":
            cause += f"; {WIDE_TEXT_HINT}"
        raise InputError(f"{source.name} has {bytes(key[:40] + byte)!r} at byte {start} where a key should be; {cause}")
    if byte in b"\r\n":
        source.unread(byte)
    return os.fsdecode(bytes(key))


class ArchiveTable(_SpecifiedTable[T]):
    """Keys and values in one stream. Nothing marks where a value ends, so a bad one ends the archive."""

    def __init__(self, specifier: specifiers.ReadSpecifier, decode: Decoder[T]) -> None:
        super().__init__(specifier, decode)
        self._passed: dict[str, Callable[[], T]] = {}
        """The functions that load the entries that `get` has read past."""
        self._seen: list[str] = []
        self._latest = b""
        """The last key that `get` has read."""
        self._place: str | None = None
        """The rxfilename of the current value, if it can be read again."""

    def _read(self) -> Generator[Entry[T], None, None]:
        opened = False
        try:
            with open_input(self.specifier.name) as raw:
                source = without_marks(raw)
                opened = True
                previous = None
                while (key := read_key(source)) is not None:
                    if key == previous:  # which finds every repeat in a sorted archive, and in constant memory
                        warn(f"{self.name} repeats the key '{key}' at byte {source.offset}; keep one of its entries")
                    previous = key
                    self._place = None if source.size is None else f"{source.name}:{source.offset}"
                    value = _Pending(partial(self._read_value, source, key))
                    yield key, value
                    if not value.finish():
                        return
        except InputError as error:
            if not opened:
                raise
            yield "", partial(_fail, self._unreadable(str(error)))

    def _read_value(self, source: Source, key: str) -> T:
        offset = source.offset
        try:
            return self.decode(source)
        except InputError as error:
            where = f"{source.name} at byte {offset}"
            raise self._unreadable(f"{where}: {error}. Nothing after '{key}' can be read") from None

    def _next_towards(self, key: str) -> tuple[str, T]:
        """The next key and value, in a search for `key`. It raises once that key can no longer come."""
        is_past = self.specifier.sorted and self._latest > os.fsencode(key)
        entry = None if is_past else next(self._entries, None)
        if entry is None:
            raise self.missing(key)
        name, load = entry
        value = load()
        if self.specifier.sorted and os.fsencode(name) <= self._latest:
            raise UnreadableEntry(f"{self.name} is not sorted at '{name}'; sort it, or drop the flag 's'")
        self._latest = os.fsencode(name)
        self._seen.append(name)
        return name, value

    def get(self, key: str) -> T:
        wanted = os.fsencode(key)
        if self.specifier.called_sorted:
            self._passed = {name: load for name, load in self._passed.items() if os.fsencode(name) >= wanted}
        while key not in self._passed:
            name, value = self._next_towards(key)
            may_be_asked_for = not self.specifier.called_sorted or self._latest >= wanted
            if may_be_asked_for:
                # Of a file, only the offset is kept, so memory does not grow with it.
                self._passed[name] = partial(read_object, self._place, self.decode) if self._place else _holding(value)
            if name == key:
                self._release(key)
                return value
        load = self._passed[key]
        self._release(key)
        return load()

    def _release(self, key: str) -> None:
        """Free a value that is held in memory, if it will not be asked for again."""
        if self.specifier.once and not self._place:
            del self._passed[key]

    def keys_except(self, taken: Container[str]) -> Iterator[str]:
        unread = (key for key, _ in self._entries)
        return (key for key in chain(self._seen, unread) if key and key not in taken)


class _Pending(Generic[T]):
    """The value that comes next in an archive. Calling it reads the value."""

    def __init__(self, read: Callable[[], T]) -> None:
        self._read = read
        self._tried = False
        self._succeeded = False

    def __call__(self) -> T:
        self._tried = True
        value = self._read()
        self._succeeded = True
        return value

    def finish(self) -> bool:
        """Pass over the value if nobody read it, and say whether the archive can go on."""
        if not self._tried:
            self()
        return self._succeeded


def _fail(error: InputError) -> NoReturn:
    raise error


def _holding(value: T) -> Callable[[], T]:
    return lambda: value


def open_table(rspecifier: str, decode: Decoder[T], once: bool = False) -> Table[T]:
    """The table that an rspecifier names. `once` promises that no key is asked for twice, which saves memory."""
    specifier = specifiers.parse_read_specifier(rspecifier)
    specifier = specifier._replace(once=specifier.once or once)
    path = file_behind(specifier.name)
    # Fail now, before any output is truncated. A named pipe must not be opened twice.
    if path and (os.path.isfile(path) or os.path.isdir(path) or not os.path.exists(path)):
        with open_input(Path(path)):
            pass
    if specifier.kind == "scp":
        return ScriptTable(specifier, decode)
    return ArchiveTable(specifier, decode)
