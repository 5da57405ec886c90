"""A run that is stopped commits only whole results, loses no earlier one, and goes on where it was."""

import errno
import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
import kaldi_robust.signals as signals
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.io.audio import containers
from kaldi_robust.simulate import codecs
from tests.corpus.corpora import WORDS, call_of_two, contents, lines, write_files
from tests.io.running import status_of
from tests.support import ROOT, environment, read_sentence

CAUGHT = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
FORMATS = ["wav", "flac", "ogg", "mp3"]
MOMENTS = int(os.environ.get("MOMENTS", 4))
every_signal = pytest.mark.parametrize("number", [*CAUGHT, signal.SIGKILL], ids=lambda number: number.name)


@pytest.fixture(autouse=True)
def usual_handlers():
    """A shell's background job inherits an ignored SIGINT, and nohup an ignored SIGHUP. The programs respect that."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler), signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGINT, earlier[0])
    signal.signal(signal.SIGHUP, earlier[1])


def at_callback(monkeypatch, count, event):
    """Make something happen in that one of libsndfile's reads, and return the counter of all of them."""
    calls, readinto = itertools.count(), containers.Window.readinto

    def watched(window, buffer):
        with monkeypatch.context() as patch:
            if next(calls) == count:
                patch.setattr(containers, "_at", event(containers._at))
            return readinto(window, buffer)

    monkeypatch.setattr(containers.Window, "readinto", watched)
    return calls


def signalling(number):
    return lambda read: lambda *where: (signal.raise_signal(number), read(*where))[1]


@pytest.mark.parametrize("number", CAUGHT, ids=lambda number: number.name)
@pytest.mark.parametrize("form", FORMATS[1:])
def test_a_signal_in_the_decoder_leaves_no_stump(monkeypatch, form, number):
    soundfile.write(f"in.{form}", np.tile(read_sentence(), 4), 16000)
    words = "wav-enhance", "--strength=0", f"in.{form}", "out.wav"
    with monkeypatch.context() as patch:
        calls = at_callback(patch, -1, None)
        assert status_of(*words) == 0
    Path("out.wav").write_bytes(b"earlier")
    for count in np.linspace(0, 0.8 * next(calls), 6, dtype=int):
        with monkeypatch.context() as patch:
            at_callback(patch, count, signalling(number))
            assert status_of(*words) == 128 + number
        assert sorted(os.listdir()) == [f"in.{form}", "out.wav"] and Path("out.wav").read_bytes() == b"earlier"


@pytest.mark.parametrize("form", FORMATS[1:])
def test_in_python_ctrl_c_and_a_failed_read_are_not_taken_for_the_end(monkeypatch, form):
    def failing(*_):
        raise OSError(errno.EIO, "Input/output error")

    soundfile.write(f"in.{form}", np.tile(read_sentence(), 4), 16000)
    with monkeypatch.context() as patch:
        calls = at_callback(patch, -1, None)
        kr.read_audio(f"in.{form}")
    late = int(0.7 * next(calls))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        at_callback(patch, late, signalling(signal.SIGINT))
        kr.read_audio(f"in.{form}")
    with monkeypatch.context() as patch, pytest.raises(kr.InputError, match="Input/output error"):
        at_callback(patch, late, lambda _: failing)
        kr.read_audio(f"in.{form}")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_signal_in_a_codec_of_training_is_not_lost(monkeypatch):
    class Signalling(codecs.io.BytesIO):
        def write(self, data):
            signal.raise_signal(signal.SIGINT)
            return super().write(data)

    monkeypatch.setattr(codecs, "io", type("io", (), {"BytesIO": Signalling}))
    with pytest.raises(KeyboardInterrupt):
        codecs._libsndfile("OGG", "VORBIS", WORDS / 32768, 16000, 0.5)


def test_a_signal_in_a_finaliser_still_stops_the_program():
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    rounds = itertools.count()
    with pytest.raises(signals.Stopped), signals.unwinding():
        Finalised()
        while next(rounds) < 1000:
            time.sleep(0.01)
    assert next(rounds) < 1000


def launch(*words):
    command = [sys.executable, ROOT / "bin/kaldi-robust", *words]
    with open("stdout", "wb") as output:
        process = subprocess.Popen(
            command, bufsize=0, stdout=output, stderr=subprocess.PIPE, start_new_session=True, env=environment()
        )
    process.stderr.readline()  # its command line, which it prints once it has started up
    return process


def finish(*words):
    """The seconds of a run that is left alone."""
    process = launch(*words)
    began = time.monotonic()
    log = process.communicate(timeout=300)[1]
    assert process.returncode == 0, log
    return time.monotonic() - began


def stop(words, number, seconds, whole_group):
    """Whether the signal came in time. The log ends only when the last worker has."""
    process = launch(*words)
    time.sleep(seconds)
    with suppress(ProcessLookupError):
        (os.killpg if whole_group else os.kill)(process.pid, number)
    log = process.communicate(timeout=60)[1].partition(b") Done ")[0]  # after which Python has its own handlers again
    assert process.returncode in (0, 128 + number, -number) and b"Traceback" not in log and b"ERROR" not in log, log
    return process.returncode != 0


def moments(seconds, number, count=MOMENTS):
    """Spread over a run, for the first process and for all of them in turn."""
    chance = random.Random(number)
    return [((n + chance.random()) / count * seconds, n % 2) for n in range(count)]


def write_corpus():
    call = np.tile(call_of_two(), (5, 1))
    call = call + np.random.default_rng(0).normal(0, 30, call.shape)
    os.mkdir("in")
    for form in FORMATS:
        soundfile.write(f"in/{form}.{form}", call / 32768, 16000)


RUNS = {
    "folder": (["wav-enhance", "--nj=2", "in", "out"], "--strength=0.3"),
    "data-dir": (["wav-enhance", "--nj=2", "--format=flac", "--data-dir", "in", "out"], "--strength=0.3"),
    "ppdn": (["apply-ppdn", "--nj=2", "--data-dir", "in", "out"], "--channel=0"),
    "segment": (["segment", "--nj=2", "in", "out"], "--channel=0"),
    "make-feats": (["make-feats", "--type=robust", "--channel=0", "--nj=2", "--output-dir=out", "in"], "--strength=0"),
    **{form: (["wav-enhance", f"in/{form}.{form}", "out/one.wav"], "--strength=0.3") for form in FORMATS},
}


def assert_whole(now, earlier, unbroken):
    """Each file is of one run or the other, and nothing of the earlier run is gone before all of the new is there."""
    now = {name: content for name, content in now.items() if not name.endswith(".partial")}
    assert now.items() <= earlier.items() | unbroken.items()
    assert earlier.keys() <= now.keys() or unbroken.items() <= now.items()


@every_signal
@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_loses_nothing_and_resumes_to_the_same_result(name, number):
    words, other = RUNS[name]
    write_corpus()
    os.mkdir("out")
    finish(*words, other)
    shutil.copytree("out", "earlier")
    seconds = finish(*words)
    earlier, unbroken, stopped = contents("earlier"), contents("out"), 0
    assert earlier != unbroken
    for delay, whole_group in moments(seconds, number):
        shutil.rmtree("out")
        shutil.copytree("earlier", "out")
        stopped += stop(words, number, delay, whole_group)
        assert_whole(contents("out"), earlier, unbroken)
        finish(*words)
        assert contents("out") == unbroken
    assert stopped


KILLING = """
import os, signal, sys
events = iter(range(int(sys.argv.pop(1)), -1, -1))
sys.addaudithook(lambda event, _: event in ("os.rename", "os.remove") and not next(events) and os.killpg(0, 9))
from kaldi_robust.programs import main
sys.exit(main())
"""


@pytest.mark.parametrize("words", [["wav-enhance", "--data-dir"], ["apply-ppdn", "--data-dir"], ["segment"]])
def test_a_kill_before_each_rename_and_deletion(words):
    write_files({"in/call.wav": call_of_two()})
    words = [*words, "in", "out"]
    finish(*words, "--channel=0")
    shutil.copytree("out", "earlier")
    finish(*words)
    earlier, unbroken = contents("earlier"), contents("out")
    for step in itertools.count():
        shutil.rmtree("out")
        shutil.copytree("earlier", "out")
        command = [sys.executable, "-c", KILLING, str(step), *words]
        if not subprocess.run(command, capture_output=True, start_new_session=True).returncode:
            break
        assert_whole(contents("out"), earlier, unbroken)
        finish(*words)
        assert contents("out") == unbroken
    assert step > 3


@every_signal
def test_a_stopped_inspect_prints_no_part_of_its_table(number):
    write_corpus()
    seconds = finish("inspect", "in")
    table, stopped = Path("stdout").read_bytes(), 0
    for delay, whole_group in moments(seconds, number):
        stopped += stop(["inspect", "in"], number, delay, whole_group)
        assert Path("stdout").read_bytes() in (b"", table)
    assert stopped


@every_signal
def test_a_stopped_compare_keeps_its_report_and_resumes_to_the_same_transcripts(number):
    write_corpus()
    write_files({"in/wav.scp": "".join(f"{form} in/{form}.{form}\n" for form in FORMATS)})
    write_files({"in/text": "".join(f"{form} words\n" for form in FORMATS)})
    recognizer = "--recognizer=while read -r key path; do echo $key $(cksum <$path); done <{wav_scp}"
    words = ["compare", recognizer, "--strengths=", "--noise=white", "--out=out", "in"]
    finish(*words, "--channel=1")
    shutil.copytree("out", "earlier")
    seconds = finish(*words)
    heard = [lines(f"out/{name}/plain.heard/hyp") for name in ("given", "white-10dB")]
    earlier, stopped = contents("earlier"), 0
    for delay, whole_group in moments(seconds / 2, number, MOMENTS // 2):  # the rest draws the page
        shutil.rmtree("out")
        shutil.copytree("earlier", "out")
        stopped += stop(words, number, delay, whole_group)
        now = contents("out")
        assert now["report.html"].endswith(b"</html>\n") and now["results.tsv"].count(b"\n") == 4
        kept = {now.get(f"given/audio{place}/digests") for place in ("", ".earlier")}
        assert earlier["given/audio/digests"] in kept or "given/audio/utt2dur" in now
        finish(*words)
        assert [lines(f"out/{name}/plain.heard/hyp") for name in ("given", "white-10dB")] == heard
    assert stopped


@pytest.mark.skipif(not find_spec("torch"), reason="PyTorch is absent")
def test_a_stopped_adapt_keeps_its_weights_and_goes_on():
    os.mkdir("noise")
    os.mkdir("read")
    for form in FORMATS:
        soundfile.write(f"noise/{form}.{form}", np.random.default_rng(0).normal(0, 0.01, 80000), 16000)
        soundfile.write(f"read/{form}.{form}", np.tile(read_sentence(), 4), 16000)
    words = ["adapt", "--noise=noise", "--speech=read", "--pure-noise", "--num-threads=1", "own.npz"]
    seconds = finish(*words, "--minutes=0.001")
    earlier = Path("own.npz").read_bytes()
    for number in [*CAUGHT, signal.SIGKILL]:
        for delay, whole_group in moments(seconds, number, MOMENTS // 2):
            assert stop([*words, "--minutes=5"], number, delay, whole_group)
            assert Path("own.npz").read_bytes() == earlier
    finish(*words, "--minutes=0.001")
    assert load_weights("own.npz").notes["adapted"] and not Path(".backup").exists()
