"""Statistics as programs write and read them: one global file, or a table by utterance or by speaker."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from typing import TypeVar

from kaldi_robust.cli.job import Job, lookups
from kaldi_robust.errors import InputError
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.io.stats import read_stats, write_stats
from kaldi_robust.io.tables.maps import KeyMap, read_spk2utt, read_utt2spk
from kaldi_robust.io.tables.reading import Table
from kaldi_robust.options import Options, option
from kaldi_robust.record import Storable

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S", bound=Storable)

Group = tuple[str, Iterable[R]]
"""A speaker or an utterance, and what was made of each of its utterances. Use it up before taking the next."""


@dataclass(frozen=True, kw_only=True)
class StatsOutputOptions(Options):
    """For programs that write statistics."""

    spk2utt: str = option("", "Rspecifier of each speaker's utterances; a table then has one entry per speaker")
    binary: bool = option(True, "Write a global file in binary, not text")


def read_groups(job: Job, table: Table[T], prepare: Callable[[str, T], R], spk2utt: str) -> Iterator[Group[R]]:
    """The prepared utterances of each speaker in `spk2utt`; without one, each utterance by itself."""
    if not spk2utt:
        return ((key, [value]) for key, value in job.map(table, prepare))
    job.looped = True
    return speaker_groups(job, table, prepare, read_spk2utt(job.input(spk2utt)))


def speaker_groups(
    job: Job, table: Table[T], prepare: Callable[[str, T], R], speakers: KeyMap[list[str]], sort: bool = False
) -> Iterator[Group[R]]:
    """With `sort`, each speaker's utterances come in the order of their keys. One without a speaker is skipped."""
    job.looped, job.expected = True, sum(map(len, speakers.values()))
    for speaker, keys in speakers.items():
        yield speaker, (value for _, value in job.map(lookups(table, sorted(keys) if sort else keys), prepare))
    for key in table.keys_except({key for keys in speakers.values() for key in keys}):
        job.total += 1
        job.skip(key, InputError(f"{speakers.name} gives it no speaker; add it there, or remove it from {table.name}"))


def write_statistics(
    job: Job, output: str, groups: Iterable[Group[R]], estimate: Callable[[Iterable[R]], Storable]
) -> None:
    """Estimate for each group if `output` is a table, and else once from them all."""
    if not is_table(output):
        with job.pooled_output(output) as sink:
            stats = estimate(chain.from_iterable(values for _, values in groups))
            write_stats(sink, stats, job.options(StatsOutputOptions).binary)
        return
    writer, counted = job.writer(output, write_stats), 0
    for name, values in groups:
        try:
            job.key = name
            writer.write(name, estimate(values))
        except InputError as error:
            job.skip(name, error, job.done - counted)
        counted, job.key = job.done, ""


def stats_by_utterance(job: Job, name: str, kind: type[S], utt2spk: str, build: Callable[[S], R]) -> Callable[[str], R]:
    """For each utterance's key, what `build` makes of its statistics. That is done once for a run of one speaker."""
    if not is_table(name):
        built = build(load_stats(job.input(name), kind))
        return lambda _: built
    speakers = read_utt2spk(job.input(utt2spk)) if utt2spk else None
    table = job.table(name, partial(read_stats, kinds=[kind]), once=speakers is None)

    @lru_cache(maxsize=1)
    def built_for(key: str) -> R:
        return build(table.get(key))

    def by_utterance(key: str) -> R:
        if speakers is not None:
            return built_for(speakers[key])
        try:
            return built_for(key)
        except InputError as error:
            raise type(error)(f"{error} (statistics by speaker need --utt2spk)") from None

    return by_utterance


def speaker_runs(
    job: Job, table: Table[T], prepare: Callable[[str, T], R], utt2spk: str
) -> Iterator[tuple[str, dict[str, R]]]:
    """Each run of consecutive utterances of one speaker, prepared; without `utt2spk`, each utterance by itself."""
    speakers = read_utt2spk(job.input(utt2spk)) if utt2spk else None

    def tagged(key: str, value: T) -> tuple[str, R]:
        return key if speakers is None else speakers[key], prepare(key, value)

    def runs() -> Iterator[tuple[str, dict[str, R]]]:
        finished: set[str] = set()
        current, run = "", dict[str, R]()
        for key, (speaker, value) in job.map(table, tagged):
            if run and (speaker != current or key in run):
                yield current, run
                finished.add(current)
                run = {}
            if not run and speaker in finished:
                job.log.warning(
                    f"The utterances of {speaker} are not consecutive, so each run of them is treated separately; "
                    "sort the input by speaker, or compute statistics first"
                )
            current, run[key] = speaker, value
            if speakers is None:
                yield current, run
                run = {}
        if run:
            yield current, run

    return runs()
