"""A run over a corpus as a user sees it: its workers' log, its progress, and its failures."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from typing import Any, NamedTuple

from kaldi_robust.cli.log import Log, compiling_announced, warnings_logged
from kaldi_robust.cli.loop import Loop
from kaldi_robust.cli.progress import Progress
from kaldi_robust.corpus import workers
from kaldi_robust.corpus.drafts import Drafts
from kaldi_robust.corpus.ledger import Result
from kaldi_robust.corpus.lists import grouped
from kaldi_robust.corpus.output import Output
from kaldi_robust.corpus.reading import Corpus
from kaldi_robust.corpus.running import Outcome, Run, Settings, Task, Work, compute
from kaldi_robust.errors import InputError, spelled_as_flags
from kaldi_robust.io.tables.reading import UnreadableEntry

_LINES_REMEMBERED = 1024
_SPEAKER = "speaker "  # starts the name of a task

News = str | int
"""What a worker tells while it is at a task: a line for the log, or how many utterances it has begun."""

Start = Callable[[Callable[[Task, News], None]], Generator[tuple[Task, Outcome], None, None]]
"""Starts some tasks and yields their outcomes. It takes the function that receives the workers' news."""


class Tally(NamedTuple):
    """What the outcome of one task adds to the progress, in utterances or recordings."""

    finished: int
    failed: int
    """How many of the finished ones failed."""


class Collector:
    """Collects the results of tasks, while it passes on the workers' log and shows their progress."""

    def __init__(self, log: Log, total: int, done: int) -> None:
        """`done` of the `total` utterances or recordings were finished by an earlier run."""
        self._progress = Progress(log, total, done)
        # A warning about the options comes again with every task.
        self._emit_once = lru_cache(maxsize=_LINES_REMEMBERED)(log.emit)
        self._under_way: dict[str, int] = {}

    def collect(self, start: Start, settle: Callable[[Task, Outcome], Tally]) -> dict[str, Result]:
        """Run the tasks, and return the results by task. `settle` deals with each outcome as it comes."""
        results = {}
        with closing(start(self._receive)) as outcomes:
            for task, outcome in outcomes:
                tally = settle(task, outcome)
                if isinstance(outcome, Result):
                    results[task.name] = outcome
                self._under_way.pop(task.name, None)
                self._progress.finish(tally.finished, tally.failed)
                self._show_progress()
        return results

    def _receive(self, task: Task, news: News) -> None:
        if isinstance(news, str):
            self._emit_once(news)
        else:
            self._under_way[task.name] = news
            self._show_progress()

    def _show_progress(self) -> None:
        self._progress.show(sum(self._under_way.values()))

    def close(self) -> None:
        self._progress.close()


class LogSettings(NamedTuple):
    """What a worker needs to log as its program does."""

    program: str
    verbosity: int

    @classmethod
    def of(cls, log: Log) -> LogSettings:
        return cls(log.program, log.verbosity)

    def _log_to_parent(self, kind: type[Log]) -> Log:
        log = kind(self.program)
        log.verbosity = self.verbosity
        log.emit = workers.tell
        return log

    @contextmanager
    def in_worker(self, kind: type[Log] = Log) -> Iterator[Log]:
        """Give a log of that kind. The wait for the compiler is announced through a plain one, which hides nothing."""
        log = self._log_to_parent(kind)
        with spelled_as_flags(), compiling_announced(self._log_to_parent(Log)):
            try:
                yield log
            except Exception:
                if log.shows_tracebacks:
                    log.emit(traceback.format_exc())
                raise


def recording_in(task: Task) -> str:
    """Return the name of a task's only recording."""
    return next(iter(task.corpus.recordings))


def _attempt(work: Work, logging: LogSettings, subject_of: Callable[[Task], str], task: Task, drafts: Drafts) -> Any:
    """Do one task in a worker. If it fails, the error is returned, so that it costs no other task."""
    key = subject_of(task)
    with logging.in_worker() as log, warnings_logged(log, lambda: key):
        try:
            return work(task, drafts)
        except (InputError, MemoryError) as error:
            kind = UnreadableEntry if isinstance(error, UnreadableEntry) else InputError
            return kind(str(error).removeprefix(f"{key}: ") or "it needs more memory than there is")


def _results_by_subject(
    loop: Loop, start: Start, tasks: Sequence[Task], earlier: dict[str, Result], subject_of: Callable[[Task], str]
) -> dict[str, Result]:
    """`start` does those of the tasks that have no `earlier` result."""

    def settle(task: Task, outcome: Outcome) -> Tally:
        if isinstance(outcome, Result):
            return Tally(finished=1, failed=0)
        loop.skip(subject_of(task), outcome if isinstance(outcome, InputError) else UnreadableEntry(outcome))
        return Tally(finished=1, failed=1)

    loop.looped = True
    loop.total = len(tasks)
    with closing(Collector(loop.log, total=len(tasks), done=len(earlier))) as collector:
        results = earlier | collector.collect(start, settle)
    loop.done = len(results)
    return {subject_of(task): results[task.name] for task in tasks if task.name in results}


def measure_recordings(loop: Loop, work: Work, tasks: Sequence[Task], jobs: int) -> dict[str, Result]:
    """Return the result of each recording, in order.

    A recording that `work` refuses, or whose worker dies, is logged and left out.
    """
    attempt = partial(_attempt, work, LogSettings.of(loop.log), recording_in)
    return _results_by_subject(loop, partial(compute, attempt, tasks, jobs), tasks, {}, recording_in)


def make_recordings(
    loop: Loop, work: Work, tasks: Sequence[Task], jobs: int, output: Output, settings: object
) -> dict[str, Result]:
    """Do as `measure_recordings` does, but keep the results in `output`, from which a later run resumes.

    The `repr` of `settings` must change whenever the results would.
    """
    run = Run(output, Settings(repr(settings)), tasks)
    if run.current:
        loop.log.info(f"An earlier run has made {len(run.current)} of the {len(tasks)} recordings")
    attempt = partial(_attempt, work, LogSettings.of(loop.log), recording_in)
    return _results_by_subject(loop, partial(run.make, attempt, jobs), tasks, run.current, recording_in)


def _speaker_in(task: Task) -> str:
    return task.name.removeprefix(_SPEAKER)


def measure_speakers(
    loop: Loop, work: Work, corpus: Corpus, speaker_of: Mapping[str, str], jobs: int, output: Output, settings: object
) -> dict[str, Any]:
    """Return for each utterance the dictionary that `work` makes of its speaker's, which is empty if that fails.

    The results are kept as those of `make_recordings` are.
    """
    keys_of = grouped(corpus.utterances, speaker_of.__getitem__)
    tasks = [Task(_SPEAKER + speaker, corpus.part(keys)) for speaker, keys in keys_of.items()]
    run = Run(output, Settings(repr(settings)), tasks)
    loop.log.info(f"Measuring {len(run.missing)} of the {len(tasks)} speakers")
    attempt = partial(_attempt, work, LogSettings.of(loop.log), _speaker_in)
    results = _results_by_subject(loop, partial(run.make, attempt, jobs), tasks, run.current, _speaker_in)
    values = {speaker: result.value for speaker, result in results.items()}
    return {key: values.get(speaker_of[key], {}) for key in corpus.utterances}
