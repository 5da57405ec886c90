"""Processes that take tasks as they fall idle, and never outlive the run.

The standard pools do not serve: their workers stay behind when the parent is killed, and `multiprocessing.Pool`
waits for ever when a worker is.
"""

from __future__ import annotations

import multiprocessing
import signal
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import lru_cache
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from kaldi_robust.cli.log import Log
from kaldi_robust.errors import OutputError

T = TypeVar("T")
R = TypeVar("R")
Work = Callable[[T, Log, Callable[[], None]], R]
"""Does a task. It is given a log, and a function to call for each step of progress."""

_REPORT_SECONDS = 0.2
_NUDGE_SECONDS, _NUDGES = 0.2, 25
"""A signal that comes just before a blocking read is not acted on until the read ends, so it is repeated."""


def _stop_once(*_: object) -> None:
    """Unwind, so that commands are stopped and temporary files removed. A second signal must not cut that short."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise SystemExit(1)


def _stop_when_orphaned() -> None:
    parent, main = multiprocessing.parent_process(), threading.main_thread().ident
    assert parent and main
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # only in the main thread do they end a read
    parent.join()
    while True:
        signal.pthread_kill(main, signal.SIGTERM)
        time.sleep(_NUDGE_SECONDS)


def _serve(connection: Connection, work: Work[T, R], tasks: Sequence[T], log: Log) -> None:
    for number in (signal.SIGINT, signal.SIGHUP):  # a terminal sends these to all, and the parent acts on them
        signal.signal(number, lambda *_: None)
    signal.signal(signal.SIGTERM, _stop_once)
    threading.Thread(target=_stop_when_orphaned, daemon=True).start()
    log.emit = lambda line: connection.send(("log", line))
    steps, reported = 0, time.monotonic()

    def tick() -> None:
        nonlocal steps, reported
        if time.monotonic() - reported > _REPORT_SECONDS:
            connection.send(("steps", steps))
            reported = time.monotonic()
        steps += 1

    with suppress(EOFError, ConnectionError):
        while (index := connection.recv()) is not None:
            steps = 0
            try:
                message: tuple[str, Any] = "result", work(tasks[index], log, tick)
            except Exception as error:
                if log.verbosity >= 3:
                    import traceback

                    log.emit(traceback.format_exc())
                message = "error", error
            connection.send(message)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # nothing is left to unwind


def _death(process: BaseProcess) -> OutputError:
    process.join()
    status = process.exitcode or 0
    ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
    return OutputError(f"a job {ending}, perhaps for lack of memory; rerun to resume, with a lower --nj if it recurs")


def _reap(process: BaseProcess, is_stopping: bool) -> None:
    for _ in range(_NUDGES):
        process.join(_NUDGE_SECONDS)
        if is_stopping:
            process.terminate()
    process.kill()
    process.join()


def run_tasks(
    work: Work[T, R], tasks: Sequence[T], jobs: int, log: Log, report: Callable[[int], None]
) -> Generator[tuple[T, R], None, None]:
    """Yield each task and its result as they finish. `report` gets the steps made in tasks that have not."""
    context = multiprocessing.get_context("fork")  # so that the corpus need not be sent
    processes: dict[Any, BaseProcess] = {}
    busy: dict[Any, int] = {}
    steps: dict[Any, int] = {}
    waiting = iter(range(len(tasks)))
    emit_once = lru_cache(maxsize=1024)(log.emit)  # what concerns the options is said for every task

    def assign(connection: Connection) -> None:
        index = next(waiting, None)
        with suppress(ConnectionError):  # a dead worker shows when it is read
            connection.send(index)
        if index is not None:
            busy[connection] = index

    try:
        for _ in range(min(jobs, len(tasks))):
            try:
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs, work, tasks, log))
                process.start()
            except OSError as error:
                raise OutputError(f"cannot start {jobs} jobs: {error.strerror}; lower --nj") from None
            theirs.close()
            processes[ours] = process
            assign(ours)
        while busy:
            connection: Any
            for connection in wait(list(busy)):
                try:
                    kind, content = connection.recv()
                except (EOFError, OSError):
                    raise _death(processes[connection]) from None
                if kind == "error":
                    raise content
                if kind == "log":
                    emit_once(content)
                    continue
                steps[connection] = content if kind == "steps" else 0
                if kind == "result":
                    task = tasks[busy.pop(connection)]
                    assign(connection)
                    yield task, content
                report(sum(steps.values()))
    finally:
        for connection in busy:
            processes[connection].terminate()
        for connection, worker in processes.items():
            _reap(worker, connection in busy)
            connection.close()
