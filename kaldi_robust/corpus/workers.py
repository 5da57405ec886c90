"""Processes that take items as they fall idle, and never outlive the run.

They are spawned, as on macOS and Windows, so the function and its items are pickled. Each has a pipe of its own. In
the standard pools all share one, so a worker that is killed hangs the pool or fails the items of all the others.

A worker writes only drafts, so it can be ended at any moment. It ends when its pipe is closed, which the system does
if the parent is killed.
"""

from __future__ import annotations

import gc
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing.connection import wait
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import kaldi_robust.signals as signals
from kaldi_robust.errors import OutputError
from kaldi_robust.io.pipes import kill_commands

T = TypeVar("T")
R = TypeVar("R")

_NEWS, _RESULT, _ERROR = range(3)
_PATIENCE_SECONDS = 5
_parent: Any = None  # in a worker, its pipe


class Death(NamedTuple):
    """Stands for the result of an item whose worker died."""

    status: int

    def __str__(self) -> str:
        ending = f"was killed by signal {-self.status}" if self.status < 0 else f"ended with status {self.status}"
        return f"its job {ending}, perhaps for lack of memory; rerun to try it again, with a lower --nj if it recurs"


def tell(news: object) -> None:
    """Send news to the parent. Only a worker may call it, while it is at an item."""
    _send(_NEWS, news)


def _end() -> None:
    """End this worker at once, with the commands that it has started."""
    kill_commands()
    os._exit(0)


def _send(kind: int, content: object) -> None:
    try:
        _parent.send((kind, content))
    except ConnectionError:
        _end()


def _receive(inbox: SimpleQueue[bytes]) -> None:
    """Queue what the parent sends. This runs in a thread, so that the pipe's end is noticed during an item too."""
    with suppress(EOFError, OSError):
        while True:
            inbox.put(_parent.recv_bytes())
    _end()


def _serve(connection: Any, folder: str, modules: Sequence[str]) -> None:
    """The life of a worker. The parent first sends the function and its environment, and then one item at a time."""
    global _parent
    _parent = connection
    os.chdir(folder)
    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_receive, args=(inbox,), daemon=True).start()
    with signals.left_to_parent():
        gc.disable()  # while the function's modules are imported, as in a program
        for module in modules:
            import_module(module)
        work, environment = pickle.loads(inbox.get())
        os.environ.update(environment)  # which may have changed since the start, and may forbid commands
        gc.freeze()
        gc.enable()
        while True:
            try:
                _send(_RESULT, work(pickle.loads(inbox.get())))
            except Exception as error:
                _send(_ERROR, error)


@contextmanager
def _passing_on_no_signals() -> Iterator[None]:
    """A process that starts in this block gets no stopping signal until it has its handlers."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # whose first start would undo the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signals.STOPPING)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def _out_of_the_working_folder() -> Iterator[None]:
    """A spawned Python first imports from its working folder, and would run a corpus's file called signal.py."""
    folder = os.getcwd()
    os.chdir(os.path.dirname(os.__file__))
    try:
        yield
    finally:
        os.chdir(folder)


class _Worker:
    """The parent's side of a worker. Its `item` is None once there is no more for it to do."""

    def __init__(self, modules: Sequence[str] = ()) -> None:
        context = multiprocessing.get_context("spawn")
        try:
            self.connection, theirs = context.Pipe()
            self._process = context.Process(target=_serve, args=(theirs, os.getcwd(), modules))
            with theirs, _out_of_the_working_folder(), _passing_on_no_signals():
                self._process.start()
        except OSError as error:
            raise OutputError(f"cannot start another job: {error.strerror}; lower --nj") from None
        self.item: Any = None

    def send(self, content: object) -> None:
        with suppress(ConnectionError):  # a dead worker shows when it is read
            self.connection.send(content)

    def reap(self, patience: float = _PATIENCE_SECONDS) -> int:
        """Wait that long for it, then kill it, and return its status. Its pipe must have been closed."""
        self._process.join(patience)
        self._process.kill()
        self._process.join()
        return self._process.exitcode or 0


_spare: list[_Worker] = []


@contextmanager
def one_started_early(module: str) -> Iterator[None]:
    """Start a worker that imports a module while the program does, so that both are ready at the same time."""
    with suppress(OutputError):  # which the run will report
        _spare.append(_Worker([module]))
    try:
        yield
    finally:
        while _spare:
            worker = _spare.pop()
            worker.connection.close()
            worker.reap(0)


def in_workers(
    work: Callable[[T], R], items: Iterable[T], jobs: int, on_news: Callable[[T, Any], None]
) -> Generator[tuple[T, R | Death], None, None]:
    """Each item and its result, as they finish. What `work` raises ends the run, and `on_news` gets what it tells.

    The next item is made ready while the workers are busy.
    """
    waiting = iter(items)
    upcoming = next(waiting, None)
    workers: list[_Worker] = []

    def give_next(worker: _Worker) -> None:
        nonlocal upcoming
        worker.item = upcoming
        if upcoming is None:
            worker.connection.close()
        else:
            worker.send(upcoming)
            upcoming = next(waiting, None)

    def busy() -> dict[Any, _Worker]:
        return {worker.connection: worker for worker in workers if worker.item is not None}

    def start_workers() -> None:
        """Fill the free jobs. All are started before any is sent an item, since sending may wait for it to read."""
        nonlocal upcoming
        started = []
        while upcoming is not None and len(workers) < jobs:
            with signals.held():
                worker = _spare.pop() if _spare else _Worker()
                workers.append(worker)
            started.append(worker)
            worker.item = upcoming
            upcoming = next(waiting, None)
        for worker in started:
            worker.send((work, dict(os.environ)))
            worker.send(worker.item)

    try:
        start_workers()
        while working := busy():
            for connection in wait(list(working)):
                worker = working[connection]
                item = worker.item
                try:
                    kind, content = worker.connection.recv()
                except (EOFError, OSError):
                    worker.connection.close()
                    workers.remove(worker)
                    start_workers()
                    yield item, Death(worker.reap())
                    continue
                if kind == _ERROR:
                    raise content
                if kind == _NEWS:
                    on_news(item, content)
                else:
                    give_next(worker)
                    yield item, content
    finally:
        with signals.held():
            for worker in workers:
                worker.connection.close()
            for worker in workers:
                worker.reap()
