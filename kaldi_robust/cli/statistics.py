"""Statistics as programs write and read them: one global file, or a table by utterance or by speaker."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from typing import TypeVar

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.loop import Loop
from kaldi_robust.cli.speakers import Group, MapReader, for_each_group
from kaldi_robust.errors import InputError
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.io.stats import read_stats, write_stats
from kaldi_robust.options import Options, option
from kaldi_robust.record import Storable

R = TypeVar("R")
S = TypeVar("S", bound=Storable)


@dataclass(frozen=True, kw_only=True)
class StatsOutputOptions(Options):
    """The options of the programs that write statistics."""

    spk2utt: str = option("", "Rspecifier of each speaker's utterances; a table then has one entry per speaker")
    binary: bool = option(True, "Write a global file in binary, not text")


def write_statistics(
    job: Job, output: str, groups: Iterable[Group[R]], estimate: Callable[[Iterable[R]], Storable]
) -> None:
    """Estimate for each group if `output` is a table, and else once from them all."""
    if not is_table(output):
        with job.pooled_output(output) as sink:
            stats = estimate(chain.from_iterable(values for _, values in groups))
            write_stats(sink, stats, job.options(StatsOutputOptions).binary)
        return
    writer = job.writer(output, write_stats)

    def write_group(name: str, values: Iterable[R]) -> None:
        job.key = name
        writer.write(name, estimate(values))

    for_each_group(job, groups, write_group)


def stats_by_utterance(
    loop: Loop, name: str, kind: type[S], utt2spk: MapReader[str] | None, build: Callable[[S], R]
) -> Callable[[str], R]:
    """Return the function from an utterance's key to what `build` makes of its statistics.

    `name` is a global file or an rspecifier, whose keys are speakers if there is a `utt2spk`. `build` is called once
    for a run of one speaker's utterances.
    """
    if not is_table(name):
        built = build(load_stats(loop.input(name), kind))
        return lambda _: built
    speaker_of = utt2spk() if utt2spk else None
    table = loop.table(name, partial(read_stats, kinds=[kind]), once=speaker_of is None)

    @lru_cache(maxsize=1)
    def built_for(key: str) -> R:
        try:
            stats = table.get(key)
        except InputError as error:
            if speaker_of is not None:
                raise
            raise type(error)(f"{error} (statistics by speaker need --utt2spk)") from None
        return build(stats)

    return lambda key: built_for(key if speaker_of is None else speaker_of[key])
