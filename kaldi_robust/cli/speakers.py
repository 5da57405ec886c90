"""The utterances of a table, taken speaker by speaker."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import TypeVar

from kaldi_robust.cli.loop import Loop
from kaldi_robust.errors import InputError
from kaldi_robust.io.tables.maps import KeyMap, read_spk2utt, read_utt2spk
from kaldi_robust.io.tables.reading import Table

T = TypeVar("T")
R = TypeVar("R")

Group = tuple[str, Iterable[R]]
"""A speaker or an utterance, and what was made of each of its utterances. Use it up before taking the next."""

MapReader = Callable[[], KeyMap[T]]
"""Reads a map such as utt2spk. It is called only if the map is needed, and at most once, since that may be a pipe."""


def map_reader(loop: Loop, rspecifier: str, read: Callable[[str], KeyMap[T]]) -> MapReader[T] | None:
    """Return the reader of the map that an option names, or None if the option is empty."""
    if not rspecifier:
        return None
    return lambda: read(loop.input(rspecifier))


def single_groups(loop: Loop, table: Table[T], prepare: Callable[[str, T], R]) -> Iterator[Group[R]]:
    """Return each prepared utterance as a group by itself."""
    return ((key, [value]) for key, value in loop.map(table, prepare))


def speaker_groups(
    loop: Loop, table: Table[T], prepare: Callable[[str, T], R], spk2utt: KeyMap[list[str]], sort: bool = False
) -> Iterator[Group[R]]:
    """Yield the prepared utterances of each speaker. An utterance without a speaker is skipped.

    With `sort`, each speaker's utterances come in the order of their keys.
    """
    loop.looped = True
    loop.expected = sum(map(len, spk2utt.values()))
    for speaker, keys in spk2utt.items():
        entries = ((key, partial(table.get, key)) for key in (sorted(keys) if sort else keys))
        yield speaker, (value for _, value in loop.map(entries, prepare))
    listed = {key for keys in spk2utt.values() for key in keys}
    for key in table.keys_except(listed):
        loop.total += 1
        loop.skip(key, InputError(f"{spk2utt.name} gives it no speaker; add it there, or remove it from {table.name}"))


def read_groups(loop: Loop, table: Table[T], prepare: Callable[[str, T], R], spk2utt: str) -> Iterator[Group[R]]:
    """Return the `speaker_groups` of the rspecifier `spk2utt`, or the `single_groups` if it is empty."""
    if not spk2utt:
        return single_groups(loop, table, prepare)
    loop.looped = True
    return speaker_groups(loop, table, prepare, read_spk2utt(loop.input(spk2utt)))


def for_each_group(
    loop: Loop,
    groups: Iterable[Group[R]],
    action: Callable[[str, Iterable[R]], None],
    fatal: tuple[type[InputError], ...] = (),
) -> None:
    """Call `action` with each group's name and utterances. An `InputError` costs that group, unless it is `fatal`."""
    done_before = 0
    for name, values in groups:
        try:
            action(name, values)
        except fatal:
            raise
        except InputError as error:
            loop.skip(name, error, counted=loop.done - done_before)
        done_before = loop.done
        loop.key = ""


def speaker_runs(
    loop: Loop, table: Table[T], prepare: Callable[[str, T], R], utt2spk: str
) -> Iterator[tuple[str, dict[str, R]]]:
    """Return each run of consecutive utterances of one speaker: the speaker, and the prepared utterances by key.

    If the rspecifier `utt2spk` is empty, each utterance is a run by itself.
    """
    if not utt2spk:
        return ((key, {key: value}) for key, value in loop.map(table, prepare))
    return _runs(loop, table, prepare, read_utt2spk(loop.input(utt2spk)))


def _runs(
    loop: Loop, table: Table[T], prepare: Callable[[str, T], R], speaker_of: Mapping[str, str]
) -> Iterator[tuple[str, dict[str, R]]]:
    def with_speaker(key: str, value: T) -> tuple[str, R]:
        return speaker_of[key], prepare(key, value)

    finished: set[str] = set()
    current = ""
    run: dict[str, R] = {}
    for key, (speaker, value) in loop.map(table, with_speaker):
        if run and (speaker != current or key in run):
            yield current, run
            finished.add(current)
            run = {}
        if not run and speaker in finished:
            loop.log.warning(
                f"The utterances of {speaker} are not consecutive, so each run of them is treated separately; "
                "sort the input by speaker, or compute statistics first"
            )
        current = speaker
        run[key] = value
    if run:
        yield current, run
