"""merge-robust-stats."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from kaldi_robust.compensation.heq_stats import HeqStats
from kaldi_robust.errors import InputError
from kaldi_robust.io.files import save_stats
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.io.stats import read_stats, write_stats
from kaldi_robust.io.tables import Entry, read_object
from kaldi_robust.programs._job import Job
from kaldi_robust.programs._program import Program

KINDS: list[Any] = [HeqStats]
"""The classes of statistics that have a `merge` method."""


def _entries(job: Job, name: str, keyed: bool) -> Iterator[Entry[Any]]:
    decode = partial(read_stats, kinds=KINDS)
    if is_table(name):
        return iter(job.table(name, decode))
    if keyed:
        raise InputError(f"{name} is one global file, which has no key to go under in a table; merge to a file")
    return iter([(name, partial(read_object, job.input(name), decode))])


def run(job: Job) -> None:
    output, *inputs = job.arguments
    keyed, merged, count = is_table(output), dict[str, Any](), 0
    for name in inputs:
        for key, load in _entries(job, name, keyed):
            stats, slot = load(), key if keyed else ""
            try:
                if slot in merged and stats.KIND != merged[slot].KIND:
                    raise InputError(f"cannot merge '{stats.KIND}' statistics with '{merged[slot].KIND}' ones")
                merged[slot] = merged[slot].merge(stats) if slot in merged else stats
            except InputError as error:
                raise InputError(f"{key}: {error}; merge only statistics that were made alike") from None
            count += 1
    if not merged:
        raise InputError("the inputs hold no statistics; check them")
    if keyed:
        job.writer(output, write_stats).write_all(merged.items())
    else:
        save_stats(job.output(output), merged[""])
    job.log.info(f"Merged {count} statistics into {len(merged)}")


PROGRAM = Program(
    "Merge the statistics of parallel jobs.",
    "<stats-out> <stats-in>...",
    "train.heq train.1.heq train.2.heq",
    [],
    run,
    "Inputs are files or tables. If the output is a file, it pools them all. If it is a table, entries with "
    "equal keys are merged.",
)
