"""Turning each audio file below one folder into another below another, in parallel."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from kaldi_robust.cli.batch.workers import run_tasks
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.log import Log
from kaldi_robust.cli.progress import Progress
from kaldi_robust.errors import InputError, OptionError, OutputError
from kaldi_robust.io.audio.listing import audio_files
from kaldi_robust.io.tables.reading import UnreadableEntry

R = TypeVar("R")


def _targets(job: Job, source: Path, target: Path, ending: str) -> dict[str, Path]:
    """Each file keeps its place and takes that ending. Where two would meet, as a.flac and a.mp3, it is added."""
    if target.resolve().is_relative_to(source.resolve()):
        raise OptionError(f"the output {target} is also an input, or lies within it; write to another folder")
    if target.exists() and not target.is_dir():
        raise OptionError(f"{source} is a folder, so the output must be one too, but {target} is a file")
    places = {path: target / os.path.relpath(path, source) for path in audio_files(source, job.log.info)}
    if not places:
        hint = (
            f"; for a data directory, give scp:{source / 'wav.scp'}, or use --data-dir" * (source / "wav.scp").exists()
        )
        raise InputError(f"{source} has no audio files{hint}")
    uses = Counter(place.with_suffix(ending) for place in places.values())
    targets = {
        path: place.with_suffix(ending)
        if place.suffix == ending or uses[place.with_suffix(ending)] == 1
        else Path(f"{place}{ending}")
        for path, place in places.items()
    }
    inputs, taken = set(map(os.path.realpath, places)), set()
    for path, place in targets.items():
        if (real := os.path.realpath(place)) in inputs:
            raise OptionError(f"the output {place} is also an input; write to another folder")
        if real in taken:
            raise OptionError(f"{path} and another file would both be written to {place}; rename one")
        taken.add(real)
    return targets


def convert_folder(
    job: Job, source: Path, target: Path, jobs: int, convert: Callable[[str, str], None], ending: str = ".wav"
) -> None:
    """Call `convert` on the names of each file and its output. A file that it refuses is reported and skipped."""
    targets = _targets(job, source.absolute(), target.absolute(), ending)

    def work(path: str) -> None:
        try:
            targets[path].parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OutputError(
                f"cannot create {targets[path].parent}: {error.strerror}; choose another folder"
            ) from None
        convert(path, str(targets[path]))

    for _ in each_in_parallel(job, work, list(targets), jobs):
        pass


def each_in_parallel(job: Job, work: Callable[[str], R], keys: Sequence[str], jobs: int) -> Iterator[tuple[str, R]]:
    """As `Job.map`, in that many processes and in the order in which they finish."""

    def attempt(key: str, log: Log, _: Callable[[], None]) -> tuple[R] | InputError:
        job.key = key
        try:
            return (work(key),)
        except (InputError, MemoryError) as error:
            kind = UnreadableEntry if isinstance(error, UnreadableEntry) else InputError
            return kind(str(error).removeprefix(f"{key}: ") or "it needs more memory than there is")

    job.looped, job.total = True, job.total + len(keys)
    with (
        closing(Progress(job.log, len(keys), 0)) as progress,
        closing(run_tasks(attempt, keys, jobs, job.log, progress.show)) as results,
    ):
        for key, result in results:
            progress.finish(1, isinstance(result, InputError))
            if isinstance(result, InputError):
                job.skip(key, result)
            else:
                job.done += 1
                yield key, result[0]
