"""One run of a function over a corpus: only what is not up to date is made, and each result is kept as it comes."""

from __future__ import annotations

import json
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_robust.corpus.drafts import Draft, Drafts
from kaldi_robust.corpus.ledger import Result
from kaldi_robust.corpus.output import Output
from kaldi_robust.corpus.reading import Corpus
from kaldi_robust.corpus.recipes import recipe_of
from kaldi_robust.corpus.workers import Death, in_workers
from kaldi_robust.errors import InputError


class Task(NamedTuple):
    """A piece of work whose result is kept by itself."""

    name: str
    """It is the same in every run. A task's new result supersedes its earlier one."""
    corpus: Corpus
    """The audio that it reads."""
    more: Any = None
    """What else is particular to it, as plain data."""


Work = Callable[[Task, Drafts], Any]
"""Runs in a worker, and returns plain data. For a task that failed alone it returns the `InputError`."""

Outcome = Result | InputError | Death

OnNews = Callable[[Task, Any], None]
"""Gets what a worker tells while it is at a task."""


class Settings(NamedTuple):
    """What all the tasks of a run have in common."""

    facts: str
    """A text that changes whenever the results would."""
    has_pipes: bool = False
    """Whether they rest on a command, as a task's audio may."""


class _Made(NamedTuple):
    """What a worker sends back for a task."""

    value: Any
    drafts: Drafts


def _perform(work: Work, scratch: Path, task: Task) -> _Made:
    drafts = Drafts(scratch)
    return _Made(work(task, drafts), drafts)


def compute(
    work: Work, tasks: Sequence[Task], jobs: int, on_news: OnNews
) -> Generator[tuple[Task, Outcome], None, None]:
    """Do tasks whose work writes no file, and so has no folder to resume from."""
    with closing(in_workers(partial(_perform, work, Path()), tasks, jobs, on_news)) as finished:
        for task, made in finished:
            value = made if isinstance(made, Death) else made.value
            if isinstance(value, (InputError, Death)):
                yield task, value
            else:
                yield task, Result("", [], value)


class Run:
    """Tasks for an output folder, divided into those that are up to date and those that are missing.

    A task is up to date if its settings, its audio and this release are those of its result in the ledger.
    """

    def __init__(self, output: Output, settings: Settings, tasks: Sequence[Task]) -> None:
        self._output = output
        self._settings = settings
        self._recipes: dict[str, str] = {}
        self.current: dict[str, Result] = {}
        """The results that an earlier run has made, by task."""
        self.missing: list[Task] = []
        for task in tasks:
            result = None
            if task.name in output.ledger.results:  # otherwise its audio is described later, while the workers run
                result = output.current(task.name, self._recipe(task))
            if result:
                self.current[task.name] = result
                del self._recipes[task.name]
            else:
                self.missing.append(task)

    def _recipe(self, task: Task) -> str:
        if task.name not in self._recipes:
            self._recipes[task.name] = recipe_of(self._settings.facts, task.more, task.corpus.describe())
        return self._recipes[task.name]

    def _described(self) -> Iterator[Task]:
        """The missing tasks. Their audio is described before it is read, so a change meanwhile makes a result stale."""
        for task in self.missing:
            self._recipe(task)
            yield task

    def _as_before(self, task: Task, draft: Draft) -> Draft:
        """The draft, under the name of the task's earlier file if that has its bytes, since lists may point at it."""
        earlier = self._output.ledger.files_of(task.name)
        if draft.is_named_for_bytes and draft.name not in earlier:
            for name in earlier:
                if self._output.holds(name, draft):
                    return draft._replace(name=name)
        return draft

    def _keep(self, task: Task, recipe: str, value: Any, drafts: Drafts) -> Result:
        files = [self._as_before(task, draft) for draft in drafts.files]
        result = Result(
            recipe=recipe if drafts.is_final else "",
            files=[draft.name for draft in files],
            value=json.loads(json.dumps(value)),  # as a later run will find it
            lasts=not (self._settings.has_pipes or task.corpus.has_pipes()),
        )
        self._output.commit(files, {task.name: result})
        return result

    def make(self, work: Work, jobs: int, on_news: OnNews) -> Generator[tuple[Task, Outcome], None, None]:
        """Do the missing tasks. A result is yielded once it is safely in the folder."""
        perform = partial(_perform, work, self._output.scratch)
        with closing(in_workers(perform, self._described(), jobs, on_news)) as finished:
            for task, made in finished:
                recipe = self._recipes.pop(task.name)
                if isinstance(made, Death):
                    yield task, made
                elif isinstance(made.value, InputError):
                    yield task, made.value
                else:
                    yield task, self._keep(task, recipe, made.value, made.drafts)
