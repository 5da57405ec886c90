"""The kernel cache, in processes of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, run

PROGRAM = """
import sys
import numpy as np
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import FloatRows
from helper import scaled

@kernel
def scale(x: FloatRows) -> None:
    x[0] = scaled(x[0])

x = np.ones((1, 16), np.float32)
scale(x)
print(x.sum(), "cold" if "numba" in sys.modules else "object" if "llvmlite" in sys.modules else "library")
"""


@pytest.fixture(autouse=True)
def program():
    Path("program.py").write_text(PROGRAM)
    Path("helper.py").write_text("def scaled(x):\n    return x * 2\n")


def start(**variables):
    env = {**os.environ, "PYTHONPATH": str(ROOT), "KALDI_ROBUST_CACHE": "cache", **variables}
    return subprocess.Popen([sys.executable, "-B", "program.py"], env=env, stdout=-1, stderr=-1, text=True)


def outcome(**variables):
    output, log = start(**variables).communicate()
    assert output, log
    return output.strip()


def test_concurrent_cold_starts_leave_a_sound_cache():
    assert {job.communicate()[0].split()[0] for job in [start() for _ in range(3)]} == {"32.0"}
    assert outcome() in ("32.0 library", "32.0 object")
    assert not list(Path("cache").glob(".partial*"))


def test_without_a_linker_a_warm_start_still_avoids_numba():
    assert [outcome(PATH="/nonexistent") for _ in range(2)] == ["32.0 cold", "32.0 object"]


def test_a_change_of_helper_or_cpu_compiles_again():
    outcome()
    Path("helper.py").write_text("def scaled(x):\n    return x * 3\n")
    assert outcome() == "48.0 cold"
    assert outcome(NUMBA_CPU_NAME="generic") == "48.0 cold"


def test_a_damaged_entry_is_not_executed_and_is_replaced():
    outcome()
    for path in Path("cache").glob("*/*"):
        path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    assert outcome() == "32.0 cold"
    assert outcome() != "32.0 cold"


def test_a_cache_that_cannot_be_written_costs_only_time():
    output, log = start(KALDI_ROBUST_CACHE="program.py/cache").communicate()
    assert output == "32.0 cold\n"
    assert "KALDI_ROBUST_CACHE" in log


@pytest.mark.parametrize("name", ["mfcc", "plp"])
def test_a_warm_program_does_not_import_numba(data, name):
    words = f"compute-{name}-feats", "--sample-frequency=8000", "--allow-downsample", "scp:wav.scp", "ark:-"
    first = run(*words)
    second = run(*words, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in second.log.splitlines()}
    assert "numpy" in imported and not imported & {"numba", "scipy", "soundfile"}
    assert first.stdout == second.stdout


def broken(change):
    """The program, after a change such as a new release of numba or llvmlite might make."""
    second = "@kernel\ndef again(x: FloatRows) -> None:\n    x[0] = x[0] + 1\n\nagain(x)\n"
    Path("program.py").write_text(f"import numba, llvmlite.binding\n{change}\n{PROGRAM}{second}")
    return start(PYTHONWARNINGS="always").communicate()


def test_when_the_cache_fails_on_a_new_llvmlite_kernels_run_with_one_warning():
    output, log = broken("from kaldi_robust.native import compiler; compiler.llvm = None")
    assert output == "32.0 cold\n"
    assert log.count("InputWarning") == 1 and "pip install 'numba==" in log


def test_when_the_lowering_fails_on_a_new_numba_the_error_names_a_version_that_works():
    output, log = broken("import numba.extending; del numba.extending.register_model")
    assert not output and "cannot compile the kernel scale" in log and "pip install 'numba==" in log
