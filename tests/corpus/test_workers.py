"""Workers: how they start, and what is lost when one dies."""

import os
import sys
from pathlib import Path

import pytest

from kaldi_robust.corpus.workers import Death, in_workers
from tests.corpus.corpora import WORDS, assert_valid, lines, write_files
from tests.support import run, shell


def is_imported(module):
    if module == "exit":
        os._exit(3)
    return module in sys.modules


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_worker_inherits_nothing_and_its_death_costs_one_item(jobs):
    items = ["exit", "os", "tests.conftest", "exit", "sys"]
    results = sorted(in_workers(is_imported, items, jobs, print), key=lambda pair: pair[0])
    assert results == [("exit", Death(3))] * 2 + [("os", True), ("sys", True), ("tests.conftest", False)]


def test_what_the_function_raises_ends_the_run():
    with pytest.raises(ValueError, match="'x'"):
        list(in_workers(int, ["1", "x", "2"], 2, print))


@pytest.fixture
def deadly(in_scratch_folder):
    """Reading u3 kills the process that reads it."""
    places = {f"u{n}": "a.wav" for n in range(7)} | {"u3": "test -e mended || kill -9 $PPID; cat a.wav |"}
    write_files({"a.wav": WORDS, "src/wav.scp": "".join(f"{key} {place}\n" for key, place in places.items())})
    return [key for key in places if key != "u3"]


@pytest.mark.parametrize("jobs", ["--nj=1", "--nj=2"])
@pytest.mark.parametrize("words", [["wav-enhance", "--data-dir"], ["kaldi-robust", "segment"]])
def test_a_recording_that_kills_its_worker_fails_alone(deadly, words, jobs):
    assert "Skipping u3: its job was killed by signal 9" in run(*words, jobs, "src", "dst", status=255).log
    assert list(lines("dst/wav.scp")) == deadly
    assert_valid("dst")
    Path("mended").touch()
    assert "has made 6 of the 7" in run(*words, jobs, "src", "dst").log


def test_make_feats_finds_the_utterance_that_kills_its_worker(deadly):
    run("kaldi-robust", "make-feats", "src")
    assert list(lines("src/feats.scp")) == deadly and list(lines("src/feats.failed")) == ["u3"]


@pytest.mark.parametrize("words", [["make-feats", "src"], ["inspect", "src"], ["segment", "src", "dst"]])
def test_forbidden_commands_are_forbidden_to_a_worker_that_started_before_the_options_were_read(words):
    write_files({"src/wav.scp": "u touch RAN |\n"})
    log = run("kaldi-robust", *words, "--allow-pipes=false", status=1 if words[0] == "make-feats" else 255).log
    assert "was not run" in log and not Path("RAN").exists()


def test_a_worker_imports_nothing_from_the_working_folder():
    modules = ["signal", "pickle", "threading", "struct", "multiprocessing", "numpy"]
    write_files({"a.wav": WORDS} | {f"{name}.py": f"open({os.path.abspath('RAN')!r}, 'w')" for name in modules})
    run("kaldi-robust", "make-feats", ".")
    assert list(lines("feats.scp")) == ["a"] and not Path("RAN").exists()


def test_two_runs_may_share_a_plain_folder():
    write_files({f"{source}/{source}{n}.wav": WORDS for source in "ab" for n in range(20)})
    shell("wav-enhance a out & first=$!; wav-enhance b out && wait $first")
    assert len(list(Path("out").glob("*.wav"))) == 40
    assert "has made 20 of the 20" in run("wav-enhance", "a", "out").log
