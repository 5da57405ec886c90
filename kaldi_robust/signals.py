"""Stopping on a signal, at a place where that is safe.

Python raises what a handler raises wherever it happens to be. In a callback of a C library the exception is lost, and
libsndfile then takes the failed read for the end of the file. So calls into such libraries are `held`.
"""

from __future__ import annotations

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

STOPPING = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))

_RETRY_SECONDS = 0.02


class Stopped(BaseException):
    """Unwinds a program, so that its children are stopped and its temporary files removed."""

    def __init__(self, number: int) -> None:
        self.number = number


class _State:
    """The state of the main thread, which alone runs handlers."""

    is_managed = False
    """Whether the handlers are this module's."""
    holds = 0
    received = 0
    """The signal that is stopping the program, if any."""


def _stop(number: int, _: FrameType | None) -> None:
    _State.received = _State.received or number
    if not _State.holds:
        check()


def check() -> None:
    """Raise if a signal has come. Call it before a result is committed, in case the first exception was lost."""
    if _State.received:
        raise Stopped(_State.received)


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    """A signal that is ignored, as under nohup, stays so."""
    numbers = [number for number in STOPPING if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    earlier = {number: signal.signal(number, handler) for number in numbers}
    was_managed = _State.is_managed
    _State.is_managed = True
    try:
        yield
    finally:
        _State.is_managed = was_managed
        for number, each in earlier.items():
            signal.signal(number, each)


@contextmanager
def unwinding() -> Iterator[None]:
    """For a program: a signal within the block ends it with `Stopped`, whatever else it would have ended with."""
    earlier_hook = sys.unraisablehook
    retries: list[threading.Timer] = []

    def raise_again(lost: Any) -> None:
        """A finaliser may run at any moment, and Python drops what is raised in it."""
        if isinstance(lost.exc_value, Stopped):
            retries.append(threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [lost.exc_value.number]))
            retries[-1].start()
        else:
            earlier_hook(lost)

    sys.unraisablehook = raise_again
    try:
        with _handled_by(_stop):
            try:
                yield
            finally:
                for retry in retries:
                    retry.cancel()
                    retry.join()
    finally:
        sys.unraisablehook = earlier_hook
        number = _State.received
        _State.received = 0
        if number:
            raise Stopped(number)


@contextmanager
def left_to_parent() -> Iterator[None]:
    """For a worker: a terminal or a scheduler signals every process of a run, and only the first one acts on it."""
    with _handled_by(lambda *_: None):  # unlike SIG_IGN, a handler is not passed on to commands
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPPING)
        yield


@contextmanager
def held() -> Iterator[None]:
    """A signal that comes within the block is acted on after it. The block must not wait for input."""
    if threading.current_thread() is not threading.main_thread():
        yield
    elif _State.is_managed:
        was_stopping = _State.received
        _State.holds += 1
        try:
            yield
        finally:
            _State.holds -= 1
            if not (_State.holds or was_stopping):
                check()
    else:  # in a user's own Python program, whose handlers stand aside meanwhile
        arrived: list[int] = []
        try:
            with _handled_by(lambda number, _: arrived.append(number)):
                yield
        finally:
            for number in arrived:
                signal.raise_signal(number)
