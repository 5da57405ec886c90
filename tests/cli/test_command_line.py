import os
import sys
from pathlib import Path

import pytest

import kaldi_robust as kr
from kaldi_robust import programs
from kaldi_robust.cli.command_line import parse
from kaldi_robust.errors import OptionError, spelled_as_flags
from tests.io.running import call
from tests.support import read_table, run, shell


def values(*words):
    return parse(words, [kr.Mfcc]).values


@pytest.mark.parametrize("text", ["", "=true", "=t", "=1", "=TRUE", "=false", "=f", "=0", "=False"])
def test_booleans(text):
    assert values(f"--Use_Energy{text}") == {"use_energy": text.lower() in ("", "=true", "=t", "=1")}


def test_configs_repeat_and_yield_to_the_command_line():
    Path("one").write_text("# a comment\n--num-ceps=5 # why\n\n  --low-freq=40\n--dither=3\n")
    Path("two").write_text("--low-freq=60")
    given = values("--dither=0", "--config=one", "--config=two")
    assert (given["num_ceps"], given["low_freq"], given["dither"]) == (5, 60, 0)


def test_a_config_may_quote_its_values_and_choices_have_no_case():
    Path("conf").write_text("--window-type=\"HAMMING\"\n--low-freq = '40' # why\n")
    assert values("--config=conf") == {"config": "conf", "window_type": "hamming", "low_freq": 40}


def test_a_double_dash_ends_the_options():
    assert parse(["-", "--dither=0", "--", "--file"], [kr.Mfcc]).arguments == ["-", "--file"]


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("--num-cepz=3", "did you mean --num-ceps"),
        ("--dither", "--dither=VALUE"),
        ("--dither=0,5", "decimal point"),
        ("--num-ceps=1.5", "whole number"),
        ("--use-energy=", "neither true nor false"),
        ("--preemphasis-coefficient=2", "at most 1"),
        ("dither=0", "--name=value"),
    ],
)
def test_a_bad_option_is_named_with_its_file_and_line(word, message):
    Path("conf").write_text(f"\n{word}\n")
    with spelled_as_flags(), pytest.raises(OptionError, match=f"conf, line 2: .*{message}"):
        values("--config=conf")


@pytest.mark.parametrize("name", programs.names())
def test_help_and_usage(name, capfdbinary):
    assert "Usage:" in call(capfdbinary, name, "--help")
    assert "expected the arguments" in call(capfdbinary, name, status=1)


def test_help_lists_a_programs_own_options_first_and_then_groups(capfdbinary):
    groups = [group.splitlines() for group in call(capfdbinary, "compute-robust-feats", "--help").split("\n\n")[2:]]
    options = {title: [line.split()[0] for line in lines] for title, *lines in groups}
    assert next(iter(options)) == "Options:" and [*options][-1] == "Standard options:"
    assert "--strength" in options["Options:"] and "--dither" in options["Framing:"]


def test_help_stays_off_standard_output():
    result = run("kaldi-robust", "make-feats", "--type=plp", "--help")
    assert "--lpc-order" in result.log and not result.stdout


def test_the_command_line_is_echoed_unless_that_is_turned_off(data):
    words = "compute-mfcc-feats", "scp:cat wav.scp |", "ark:/dev/null"
    assert run(*words).log.startswith("compute-mfcc-feats 'scp:cat wav.scp |' ark:/dev/null\n")
    assert run(*words, "--print-args=false").log.startswith("LOG")


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        ("compute-plp-feats wav.scp feats.scp", "compute-plp-feats scp:wav.scp ark,scp:feats.ark,feats.scp"),
        ("compute-plp-feats --dither=0 . out", "kaldi-robust make-feats --type=plp --dither=0 ."),
        ("compute-and-process-kaldi-pitch-feats . out", "compute-and-process-kaldi-pitch-feats ark:. ark:out"),
        ("compute-robust-feats a.wav b.wav", "wav-enhance a.wav b.wav"),
    ],
)
def test_a_plain_name_in_place_of_a_table_gets_a_command_that_exists(words, hint, capfdbinary):
    assert call(capfdbinary, *words.split(), status=1).endswith(f": {hint}\n")


def test_an_unknown_program_gets_the_list():
    assert "apply-heq" in run("kaldi-robust", "apply-hek", status=1).log


def test_missing_dependencies_are_explained(monkeypatch, capsys):
    monkeypatch.setattr(programs, "find_spec", lambda package: None)
    monkeypatch.setattr(programs, "_HERE", os.path.abspath("checkout/kaldi_robust/programs"))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    assert programs.main("apply-heq") == 255
    assert f"{sys.executable} lacks numpy" in capsys.readouterr().err


@pytest.mark.parametrize(("failure", "status"), [("ImportError('broken')", 255), ("KeyboardInterrupt", 130)])
def test_trouble_during_the_imports_shows_no_traceback(failure, status):
    Path("numpy.py").write_text(f"raise {failure}")
    log = run("apply-heq", status=status, env={**os.environ, "PYTHONPATH": "."}).log
    assert ("broken; reinstall" in log) == (status == 255)


def test_drop_in_launchers_need_no_environment_and_ignore_the_working_folder(data):
    for _ in range(2):
        run("kaldi-robust", "drop-in", "my bin")
    Path("numpy.py").write_text("raise SystemExit('shadowed')")
    shell("PATH='my bin'; compute-plp-feats scp:wav.scp ark:out.ark")
    assert list(read_table("ark:out.ark")) == list(data)


def test_drop_in_never_overwrites_kaldis_programs():
    Path("compute-plp-feats").write_bytes(b"\x7fELF")
    assert "is not a launcher of ours" in run("kaldi-robust", "drop-in", ".", status=255).log
    assert os.listdir() == ["compute-plp-feats"]
