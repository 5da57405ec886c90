"""merge-robust-stats."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.errors import InputError
from kaldi_robust.io.files import save_stats
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.io.stats import read_stats, write_stats
from kaldi_robust.io.tables.reading import Entry, read_object
from kaldi_robust.papers.channel.stats import SilenceStats
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.papers.poles.stats import PoleStats
from kaldi_robust.papers.ppdn.stats import PpdnStats
from kaldi_robust.record import Merger

KINDS: list[Any] = [HeqStats, PoleStats, PpdnStats, SilenceStats]
"""The classes of statistics that have a `merge` method."""


def _entries(job: Job, name: str, keyed: bool) -> Iterator[Entry[Any]]:
    decode = partial(read_stats, kinds=KINDS)
    if is_table(name):
        return iter(job.table(name, decode))
    if keyed:
        raise InputError(f"{name} is one global file, which has no key to go under in a table; merge to a file")
    return iter([(name, partial(read_object, job.input(name), decode))])


def _mergers(job: Job, inputs: Sequence[str], keyed: bool) -> dict[str, Merger]:
    """Read all the statistics into one merger for each key, or unless `keyed` into one under the empty key."""
    mergers: dict[str, Merger] = defaultdict(Merger)
    kinds: set[str] = set()
    for name in inputs:
        for key, load in _entries(job, name, keyed):
            stats = load()
            kinds.add(stats.KIND)
            try:
                if len(kinds) > 1:
                    raise InputError(f"cannot merge statistics of the kinds {' and '.join(sorted(kinds))}")
                mergers[key if keyed else ""].add(stats)
            except InputError as error:
                raise InputError(f"at {key}: {error}; merge only statistics that were made alike") from None
    if not mergers:
        raise InputError("the inputs hold no statistics; check them")
    return mergers


def run(job: Job) -> None:
    output, *inputs = job.arguments
    keyed = is_table(output)
    mergers = _mergers(job, inputs, keyed)
    merged = {key: merger.total() for key, merger in mergers.items()}
    if keyed:
        job.writer(output, write_stats).write_all(merged.items())
    else:
        save_stats(job.output(output), merged[""])
    job.log.info(f"Merged {sum(merger.count for merger in mergers.values())} statistics into {len(merged)}")


PROGRAM = Program(
    summary="Merge the statistics of parallel jobs.",
    arguments="<stats-out> <stats-in>...",
    example="train.heq train.1.heq train.2.heq",
    option_sets=[],
    run=run,
    details="Inputs are files or tables. If the output is a file, it pools them all. If it is a table, entries with "
    "equal keys are merged.",
)
