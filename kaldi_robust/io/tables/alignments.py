"""Tables of alignments, in which an utterance has one entry, or an n-best list under the keys utt-1, utt-2, ..."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from contextlib import closing
from functools import partial

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.io.specifiers import parse_read_specifier
from kaldi_robust.io.tables.reading import Table, open_table
from kaldi_robust.io.tokens import read_integers


def read_alignments(rspecifier: str) -> dict[str, Array]:
    """Every vector of transition ids in a table, under its own key.

    Each is (frames,).

    >>> kr.read_alignments("ark:echo a1 4 4 6 |")["a1"].tolist()
    [4, 4, 6]
    """
    with closing(open_table(rspecifier, read_integers)) as table:
        return {key: load() for key, load in table}


def _stem(key: str) -> str:
    """The utterance that a key stands for, if it is that of an n-best entry."""
    return re.sub(r"-[0-9]+$", "", key)


class Alignments:
    """A table of alignments in which each utterance is looked up once.

    Only entries that come before their turn are held in memory.
    """

    def __init__(self, table: Table[Array], rspecifier: str) -> None:
        specifier = parse_read_specifier(rspecifier)
        self._table = table
        self._entries = iter(table)
        self._is_sorted = specifier.sorted
        self._is_archive = specifier.kind == "ark"
        self._held: dict[str, dict[str, Callable[[], Array]]] = {}
        """The functions that load the entries that have been passed, by stem and then by key."""
        self._latest = ""
        self._failure: InputError | None = None

    def _repeated(self, key: str) -> Array:
        raise InputError(f"{self._table.name} repeats the key '{key}'; keep one of its entries")

    def _advance(self) -> bool:
        """Hold the next entry, and say whether there was one."""
        entry = None if self._failure else next(self._entries, None)
        if entry is None:
            return False
        key, load = entry
        if self._is_archive:  # whose values cannot be read later
            try:
                load = load().view  # a function that returns the array
            except InputError as error:
                self._failure = error
                return False
        group = self._held.setdefault(_stem(key), {})
        if key in group:
            load = partial(self._repeated, key)
        group[key] = load
        self._latest = key
        return True

    def _settled(self, key: str) -> bool:
        """Whether reading on would add nothing to this utterance."""
        if key in self._held.get(_stem(key), ()):
            return True
        latest_stem = _stem(self._latest)
        if latest_stem == key:  # its n-best list may go on
            return False
        if key in self._held:
            return True
        return self._is_sorted and os.fsencode(latest_stem) > os.fsencode(key)

    def get(self, key: str) -> dict[str, Array]:
        """An utterance's alignments, by their own keys."""
        while not self._settled(key) and self._advance():
            pass
        group = self._held.get(_stem(key), {})
        if key in group:
            load = group.pop(key)
            if not group:
                del self._held[_stem(key)]
            return {key: load()}
        if self._failure and not self._settled(key):  # a list may have been cut short
            raise self._failure
        if key not in self._held:
            raise self._table.missing(key)
        return {name: load() for name, load in self._held.pop(key).items()}
