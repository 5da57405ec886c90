"""Running a program inside the test's process, which spares each of many small cases a start-up."""

import os
import subprocess
import time
from importlib import import_module

from kaldi_robust.cli.program import execute
from kaldi_robust.programs import module_name


def status_of(name, *words):
    return execute(name, import_module(module_name(name)).PROGRAM, [*map(str, words)])


def call(capture, name, *words, status=0):
    """Check the program's status, and return its log. `capture` is pytest's `capfdbinary`."""
    actual = status_of(name, *words)
    log = os.fsdecode(capture.readouterr().err)
    assert actual == status and "unexpected" not in log, log
    return log


def has_ended(pid):
    for _ in range(50):
        state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
        if state.strip()[:1] in ("", "Z"):
            return True
        time.sleep(0.2)
    return False
