"""kaldi-robust ledger, as the scripts of egs/steps use it. tests/egs runs those, where Kaldi's scripts are at hand."""

import os
from pathlib import Path

import pytest

from kaldi_robust.corpus import recipes
from tests.corpus.corpora import WORDS, contents, lines, write_files
from tests.io.running import status_of


@pytest.fixture
def ledger(capfd):
    def ask(*words):
        assert status_of("ledger", *words) == 0
        return capfd.readouterr().out.strip()

    return ask


@pytest.mark.parametrize("name", ["a.wav", "b.wav", "data/text", "data/segments", "my.conf", "model", "release"])
def test_a_recipe_changes_with_each_of_its_inputs(ledger, name, monkeypatch):
    write_files({"a.wav": WORDS, "b.wav": WORDS, "data/wav.scp": "a a.wav\nb cat b.wav |\n", "data/text": "a x\n"})
    write_files({"my.conf": "--clean-model=model\n", "model": "1"})
    words = "--data=data", "--table=data/wav.scp", "recipe", "--", "compute-robust-feats --config=my.conf"
    before = ledger(*words)
    write_files({"data/log": "no input"})
    assert ledger(*words) == before
    if name == "release":
        monkeypatch.setattr(recipes, "release", lambda: "later")
    else:
        write_files({name: "changed"})
    assert ledger(*words) != before


@pytest.mark.parametrize(
    "command",
    [
        "./input --beam=9",
        "first|./input",
        "filter <input",
        "filter --options='--beam=9 --model=input'",
        "MODEL=input filter",
        "filter 'ark:gunzip -c input|' ark:-",
        "filter --stats=ark:input",
        "filter --model='my input'",
    ],
)
def test_a_recipe_follows_a_file_however_the_command_names_it(ledger, command):
    name = "my input" if "my input" in command else "input"
    write_files({name: "first", "output": "first"})
    words = "recipe", "--", f"{command} >output"
    before = ledger(*words)
    write_files({"output": "changed"})
    assert ledger(*words) == before
    write_files({name: "changed"})
    assert ledger(*words) != before


@pytest.mark.parametrize(
    ("line", "is_refused"),
    [
        ("b b.wav", False),
        ("b flac -c -d -s - </b.flac |", False),
        ("b cat b.wav |", True),
        ("b cat b.ark | [0:9]\r", True),
        ("b touch ran;\rc flac -c -d -s - </b.flac |", True),  # which is one line to Kaldi
    ],
)
def test_the_commands_that_kaldi_would_run_are_refused(capfd, line, is_refused):
    write_files({"data/wav.scp": f"a a.wav\n{line}\n"})
    assert bool(status_of("ledger", "refuse-commands", "data")) == is_refused
    assert (f"forbids the command in {os.path.abspath('data/wav.scp')}, line 2" in capfd.readouterr().err) == is_refused


def test_the_release_is_a_digest_of_the_code(monkeypatch):
    digests = set()
    monkeypatch.setattr(recipes, "__file__", os.path.abspath("package/corpus/recipes.py"))
    for code in ("x = 1", "x = 2"):
        write_files({"package/corpus/other.py": code})
        digests.add(recipes.release.__wrapped__())
    write_files({"package/corpus/__pycache__/other.pyc": "cached"})
    assert len(digests) == 2 and recipes.release.__wrapped__() in digests


def stage(features):
    archive = Path("out/data/.new/feats.1.ark").absolute()
    lists = {"feats.scp": f"a {archive}:2\n", "utt2spk": "a a\n", "wav.scp": "a a.wav\n", "text": "a x\n"}
    write_files({archive: features} | {f"new/{name}": text for name, text in lists.items()})


def test_publishing_replaces_our_features_and_backs_up_what_a_user_wrote(ledger):
    ledger("claim", "out")
    stage("first")
    ledger("publish", "out", "task", "1", "new")
    write_files({"out/text": "a corrected\n", "out/vad.scp": "a mine\n"})
    assert [ledger("is-current", "out", "task", recipe) for recipe in "12"] == ["yes", "no"]
    stage("second")
    ledger("publish", "out", "task", "2", "new")
    assert list(contents("out/data").values()) == [b"second"]
    assert Path(lines("out/feats.scp")["a"].rpartition(":")[0]).read_text() == "second"
    assert contents("out/.backup") == {"text": b"a corrected\n", "vad.scp": b"a mine\n"}


def test_a_steps_earlier_folder_outlives_attempts_that_fail(ledger):
    ledger("begin", "exp/step", "1")
    write_files({"exp/step/result": "first", "exp/step/log/1": "log"})
    os.symlink("result", "exp/step/link")
    ledger("finish", "exp/step", "1")
    write_files({"exp/step/notes": "mine"})
    assert [ledger("is-finished", "exp/step", recipe) for recipe in "12"] == ["yes", "no"]
    for _ in range(2):
        ledger("begin", "exp/step", "2")
        write_files({"exp/step/result": "half"})
        ledger("abandon", "exp/step", "2")
        assert Path("exp/step.earlier/link").read_text() == "first" and ledger("is-finished", "exp/step", "2") == "no"
    ledger("begin", "exp/step", "2")
    write_files({"exp/step/result": "second"})
    ledger("finish", "exp/step", "2")
    assert contents("exp") == {"step/result": b"second", ".backup/step.earlier/notes": b"mine"}
