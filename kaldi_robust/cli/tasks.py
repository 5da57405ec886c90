"""A run over a corpus as a user sees it: its workers' log, its progress, and its failures."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from typing import Any, NamedTuple

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.log import Log, compiling_announced, warnings_logged
from kaldi_robust.cli.progress import Progress
from kaldi_robust.corpus import workers
from kaldi_robust.corpus.drafts import Drafts
from kaldi_robust.corpus.ledger import Result
from kaldi_robust.corpus.output import Output
from kaldi_robust.corpus.running import Outcome, Run, Settings, Task, Work, compute
from kaldi_robust.errors import InputError, spelled_as_flags
from kaldi_robust.io.tables.reading import UnreadableEntry


class Watcher:
    """Hears the workers. They tell lines for the log, and how many utterances of their task are under way."""

    def __init__(self, log: Log, total: int, done: int) -> None:
        self._progress = Progress(log, total, done)
        self._emit_once = lru_cache(maxsize=1024)(log.emit)  # what concerns the options is said for every task
        self._under_way: dict[str, int] = {}

    def listen(self, task: Task, news: str | int) -> None:
        if isinstance(news, str):
            self._emit_once(news)
        else:
            self._under_way[task.name] = news
            self._progress.show(sum(self._under_way.values()))

    def finish(self, task: Task, utterances: int, failed: int) -> None:
        self._under_way.pop(task.name, None)
        self._progress.finish(utterances, failed)
        self._progress.show(sum(self._under_way.values()))

    def close(self) -> None:
        self._progress.close()


class LogSettings(NamedTuple):
    """What a worker needs to log as its program does."""

    program: str
    verbosity: int

    @contextmanager
    def in_worker(self, kind: type[Log] = Log) -> Iterator[Log]:
        log, announcer = kind(self.program), Log(self.program)
        for each in (log, announcer):
            each.verbosity = self.verbosity
            each.emit = workers.tell
        with spelled_as_flags(), compiling_announced(announcer):
            try:
                yield log
            except Exception:
                if self.verbosity >= 3:
                    log.emit(traceback.format_exc())
                raise


def recording_in(task: Task) -> str:
    """The name of a task's only one."""
    return next(iter(task.corpus.recordings))


def _attempt(work: Work, logging: LogSettings, task: Task, drafts: Drafts) -> Any:
    key = recording_in(task)
    with logging.in_worker() as log, warnings_logged(log, lambda: key):
        try:
            return work(task, drafts)
        except (InputError, MemoryError) as error:
            kind = UnreadableEntry if isinstance(error, UnreadableEntry) else InputError
            return kind(str(error).removeprefix(f"{key}: ") or "it needs more memory than there is")


def _collect(
    job: Job,
    start: Callable[[Callable[[Task, Any], None]], Any],
    tasks: Sequence[Task],
    results: dict[str, Result],
) -> dict[str, Result]:
    job.looped = True
    job.total = len(tasks)
    outcome: Outcome
    with closing(Watcher(job.log, len(tasks), len(results))) as watcher, closing(start(watcher.listen)) as outcomes:
        for task, outcome in outcomes:
            if isinstance(outcome, Result):
                results[task.name] = outcome
            else:
                job.skip(recording_in(task), outcome if isinstance(outcome, InputError) else UnreadableEntry(outcome))
            watcher.finish(task, 1, not isinstance(outcome, Result))
    job.done = len(results)
    return {recording_in(task): results[task.name] for task in tasks if task.name in results}


def measure_recordings(job: Job, work: Work, tasks: Sequence[Task], jobs: int) -> dict[str, Result]:
    """The result of each recording, in order. One that `work` refuses, or whose worker dies, is logged and left out."""
    attempt = partial(_attempt, work, LogSettings(job.log.program, job.log.verbosity))
    return _collect(job, partial(compute, attempt, tasks, jobs), tasks, {})


def make_recordings(
    job: Job, work: Work, tasks: Sequence[Task], jobs: int, output: Output, settings: object
) -> dict[str, Result]:
    """The same for results that are kept in an output. The `repr` of the settings changes whenever they would."""
    run = Run(output, Settings(repr(settings)), tasks)
    if run.current:
        job.log.info(f"An earlier run has made {len(run.current)} of the {len(tasks)} recordings")
    attempt = partial(_attempt, work, LogSettings(job.log.program, job.log.verbosity))
    return _collect(job, partial(run.make, attempt, jobs), tasks, run.current)
