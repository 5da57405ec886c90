"""Progress: a bar on a terminal, and a line for each tenth in a log file."""

from __future__ import annotations

import os
import sys
from typing import Any

from kaldi_robust.cli.log import Log

_STDERR = 2
_USUAL_COLUMNS, _USUAL_ROWS = 80, 24


class Progress:
    """Counts utterances. While a bar is shown, the log's lines appear above it."""

    def __init__(self, log: Log, total: int, done: int) -> None:
        self._log, self._emit, self._total = log, log.emit, total
        self._finished = self._logged = done
        self._failed = 0
        self._bar: Any = None
        if os.isatty(_STDERR) and done < total:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # its thread could hold a lock when the jobs are forked
            size = os.get_terminal_size(_STDERR)  # which is 0 by 0 under some container and cluster tools
            shape = {"dynamic_ncols": True} if min(size) else {"ncols": _USUAL_COLUMNS, "nrows": _USUAL_ROWS}
            self._bar = tqdm(total=total, initial=done, unit="utt", file=sys.stderr, smoothing=0.05, **shape)
            log.emit = self._emit_above_bar

    def _emit_above_bar(self, line: str) -> None:
        self._bar.clear()
        self._emit(line)
        self._bar.refresh()

    def finish(self, utterances: int, failed: int) -> None:
        """Count a finished piece."""
        self._finished += utterances
        self._failed += failed

    def show(self, under_way: int) -> None:
        """`under_way` utterances are done in pieces that are not."""
        count = self._finished + under_way
        if self._bar is not None:
            self._bar.set_postfix_str(f"{self._failed} failed" if self._failed else "", refresh=False)
            self._bar.update(count - self._bar.n)
        elif 10 * count // self._total > 10 * self._logged // self._total and count < self._total:
            self._log.info(f"Processed {count} of {self._total} utterances")
            self._logged = count

    def close(self) -> None:
        self._log.emit = self._emit
        if self._bar is not None:
            self._bar.close()
