"""No earlier file and no finished output is lost, whatever the run and the file are like."""

import errno
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from kaldi_robust.errors import OutputError
from kaldi_robust.io.audio import wav_output
from kaldi_robust.io.sinks import open_output
from tests.io.running import call
from tests.support import ROOT, run, shell, speech, wav_bytes

SAMPLES = np.tile(speech(), 10)


@pytest.fixture(autouse=True)
def earlier(in_scratch_folder):
    Path("a.wav").write_bytes(wav_bytes(SAMPLES))


@contextmanager
def live_run(output, growing):
    """It has written some audio to the file `growing`, and waits for more."""
    command = [sys.executable, ROOT / "bin/wav-enhance", "--online", "-", output]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(wav_bytes(SAMPLES[:16000], data_size=0xFFFFFFFF))
        process.stdin.flush()
        while not os.path.exists(growing) or os.path.getsize(growing) < 20000:
            assert process.poll() is None
            time.sleep(0.05)
        yield process


def test_a_live_run_may_replace_the_file_that_feeds_it():
    run("wav-enhance", "--online", "a.wav", "expected.wav")
    shell("cat a.wav | wav-enhance --online - a.wav")
    assert Path("a.wav").read_bytes() == Path("expected.wav").read_bytes()


@pytest.mark.parametrize(
    ("words", "given"), [([], b""), ([], wav_bytes([], data_size=0xFFFFFFFF)), (["--raw-rate=8000"], b"")]
)
def test_a_live_run_that_gets_nothing_fails_and_leaves_the_earlier_file(words, given):
    run("wav-enhance", "--online", *words, "-", "a.wav", input=given, status=255)
    assert Path("a.wav").read_bytes() == wav_bytes(SAMPLES) and os.listdir() == ["a.wav"]


def test_an_interrupted_live_run_keeps_both_files():
    with live_run("a.wav", ".a.wav.partial") as process:
        process.send_signal(signal.SIGTERM)
        assert b"a.interrupted.wav" in process.stderr.read()
    assert Path("a.wav").read_bytes() == wav_bytes(SAMPLES) and len(kr.read_audio("a.interrupted.wav")[0]) > 9000


@pytest.mark.parametrize(("output", "growing"), [("new.wav", "new.wav"), ("a.wav", ".a.wav.partial")])
def test_a_second_run_to_the_same_file_is_refused(output, growing):
    with live_run(output, growing) as process:
        for words in (["--online"], []):
            assert (
                "being written already"
                in run("wav-enhance", *words, "-", output, input=wav_bytes(SAMPLES), status=255).log
            )
    assert process.returncode == 0 and len(kr.read_audio(output)[0]) == 16000


@pytest.mark.parametrize("words", [["a.wav"], ["--online", "cat endless.wav |"]])
def test_output_too_large_for_wav_is_rf64(monkeypatch, capfdbinary, words):
    Path("endless.wav").write_bytes(wav_bytes(SAMPLES, data_size=0xFFFFFFFF))
    monkeypatch.setattr(wav_output, "MOST_RIFF_BYTES", 100000)
    call(capfdbinary, "wav-enhance", "--strength=0", *words, "out.wav")
    assert soundfile.info("out.wav").format == "RF64"
    np.testing.assert_array_equal(soundfile.read("out.wav", dtype="int16")[0], SAMPLES)
    np.testing.assert_array_equal(kr.read_audio("out.wav")[0], SAMPLES)


def test_a_pipe_that_cannot_be_given_its_large_size_gets_a_warning(monkeypatch, capfdbinary):
    Path("endless.wav").write_bytes(wav_bytes(SAMPLES, data_size=0xFFFFFFFF))
    monkeypatch.setattr(wav_output, "MOST_RIFF_BYTES", 100000)
    assert "over 4 GiB" in call(capfdbinary, "wav-enhance", "--online", "cat endless.wav |", "| cat >out.wav")


def replace(name):
    with open_output(name) as sink:
        sink.write(b"new")


def test_hard_links_see_the_new_output():
    os.link("a.wav", "b.wav")
    replace("a.wav")
    assert Path("b.wav").read_bytes() == b"new" and sorted(os.listdir()) == ["a.wav", "b.wav"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_owner_group_and_mode_stay():
    os.chown("a.wav", 1234, 4321)
    os.chmod("a.wav", 0o640)
    run("wav-enhance", "-", "a.wav", input=wav_bytes(SAMPLES[:800]))
    status = os.stat("a.wav")
    assert (status.st_uid, status.st_gid, status.st_mode & 0o777, status.st_size) == (1234, 4321, 0o640, 1644)


def refusing(number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    return refuse


def test_a_file_with_a_mount_of_its_own_is_copied_to(monkeypatch):
    monkeypatch.setattr(os, "replace", refusing(errno.EBUSY))
    replace("a.wav")
    assert Path("a.wav").read_bytes() == b"new" and os.listdir() == ["a.wav"]


def test_a_finished_output_that_cannot_get_its_name_is_kept(monkeypatch):
    monkeypatch.setattr(os, "replace", refusing(errno.EIO))
    with pytest.raises(OutputError, match=r"a\.new\.wav"):
        replace("a.wav")
    assert Path("a.new.wav").read_bytes() == b"new" and Path("a.wav").read_bytes() == wav_bytes(SAMPLES)
