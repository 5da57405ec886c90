"""Progress: a bar on a terminal, and for batch conversion a line for each tenth in a log file."""

from __future__ import annotations

import os
import stat
import sys
import time
from typing import Any

from kaldi_robust.cli.log import Log

_STDOUT = 1
_STDERR = 2
_USUAL_COLUMNS, _USUAL_ROWS = 80, 24
_QUIET_SECONDS = 1.0
_LINES_IN_A_LOG_FILE = 10


class _Bar:
    """A progress bar. While it is shown, the log's lines appear above it."""

    def __init__(self, log: Log, **settings: Any) -> None:
        from tqdm import tqdm

        size = os.get_terminal_size(_STDERR)  # which is 0 by 0 under some container and cluster tools
        shape = {"dynamic_ncols": True} if min(size) else {"ncols": _USUAL_COLUMNS, "nrows": _USUAL_ROWS}
        self._bar = tqdm(file=sys.stderr, smoothing=0.05, **shape, **settings)
        self._log = log
        self._emit = log.emit
        log.emit = self._emit_above

    def _emit_above(self, line: str) -> None:
        self._bar.clear()
        self._emit(line)
        self._bar.refresh()

    def show(self, count: int, note: str = "") -> None:
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(count - self._bar.n)

    def close(self) -> None:
        self._log.emit = self._emit
        self._bar.close()


def is_watched() -> bool:
    """Whether the log is a terminal. Of the programs in a pipeline, only the last may draw on it."""
    try:
        return os.isatty(_STDERR) and not stat.S_ISFIFO(os.fstat(_STDOUT).st_mode)
    except OSError:
        return False


class Meter:
    """A bar for the stage at hand. It appears only in a run that takes a while, and leaves no trace."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._due = time.monotonic() + _QUIET_SECONDS
        self._stage = ""
        self._bar: _Bar | None = None

    @property
    def is_due(self) -> bool:
        """Whether the run has lasted long enough for a bar."""
        return time.monotonic() >= self._due

    def show(self, stage: str, done: int, total: int) -> None:
        """Show how far a stage is. A `total` of 0 means that it is unknown."""
        if stage != self._stage and self.is_due:
            self.close()
            self._stage = stage
            self._bar = _Bar(self._log, desc=stage, total=total or None, initial=done, unit="", leave=False)
        if self._bar:
            self._bar.show(done)

    def close(self) -> None:
        if self._bar:
            self._bar.close()
        self._bar = None
        self._stage = ""


class Progress:
    """Counts the utterances of several jobs."""

    def __init__(self, log: Log, total: int, done: int) -> None:
        self._log = log
        self._total = total
        self._finished = done
        self._logged = done
        self._failed = 0
        self._bar: _Bar | None = None
        if os.isatty(_STDERR) and done < total:
            self._bar = _Bar(log, total=total, initial=done, unit="utt")

    def finish(self, utterances: int, failed: int) -> None:
        """Count the utterances of a finished task, of which `failed` have no result."""
        self._finished += utterances
        self._failed += failed

    def show(self, under_way: int) -> None:
        """Show the count, which includes `under_way` utterances of the tasks that are not finished."""
        count = self._finished + under_way
        if self._bar:
            self._bar.show(count, f"{self._failed} failed" if self._failed else "")
        elif count < self._total and self._lines_due(count) > self._lines_due(self._logged):
            self._log.info(f"Processed {count} of {self._total} utterances")
            self._logged = count

    def _lines_due(self, count: int) -> int:
        return _LINES_IN_A_LOG_FILE * count // self._total

    def close(self) -> None:
        if self._bar:
            self._bar.close()
