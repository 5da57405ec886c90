"""Turning each audio file below one folder into a WAV file below another, in parallel."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from kaldi_robust.cli.batch.audio_folder import audio_files
from kaldi_robust.cli.batch.workers import run_tasks
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.log import Log
from kaldi_robust.cli.progress import Progress
from kaldi_robust.errors import InputError, OptionError, OutputError


def _targets(source: Path, target: Path) -> dict[str, Path]:
    """Each file keeps its place and takes the ending .wav. Where two would meet, as a.flac and a.mp3, it is added."""
    if target.resolve().is_relative_to(source.resolve()):
        raise OptionError(f"the output {target} is also an input, or lies within it; write to another folder")
    if target.exists() and not target.is_dir():
        raise OptionError(f"{source} is a folder, so the output must be one too, but {target} is a file")
    places = {path: target / os.path.relpath(path, source) for path in audio_files(source)}
    if not places:
        hint = f"; for a data directory, give scp:{source / 'wav.scp'}" * (source / "wav.scp").exists()
        raise InputError(f"{source} has no audio files{hint}")
    uses = Counter(place.with_suffix(".wav") for place in places.values())
    targets = {
        path: place.with_suffix(".wav")
        if place.suffix == ".wav" or uses[place.with_suffix(".wav")] == 1
        else Path(f"{place}.wav")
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


def convert_folder(job: Job, source: Path, target: Path, jobs: int, convert: Callable[[str, str], None]) -> None:
    """Call `convert` on the names of each file and its output. A file that it refuses is reported and skipped."""
    targets = _targets(source.absolute(), target.absolute())

    def work(path: str, log: Log, _: Callable[[], None]) -> str:
        job.key = path
        try:
            targets[path].parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OutputError(
                f"cannot create {targets[path].parent}: {error.strerror}; choose another folder"
            ) from None
        try:
            convert(path, str(targets[path]))
        except (InputError, MemoryError) as error:
            return str(error) or "it needs more memory than there is"
        return ""

    job.looped, job.total = True, len(targets)
    with (
        closing(Progress(job.log, len(targets), 0)) as progress,
        closing(run_tasks(work, list(targets), jobs, job.log, progress.show)) as results,
    ):
        for path, failure in results:
            if failure:
                job.skip(path, InputError(failure.removeprefix(f"{path}: ")))
            job.done += not failure
            progress.finish(1, bool(failure))
