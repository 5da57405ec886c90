"""kaldi-robust adapt, and adapt."""

import doctest
import itertools
import os
import shutil
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.corpus import material
from kaldi_robust.corpus.reading import read_data_dir
from kaldi_robust.corpus.sampling import in_random_order
from kaldi_robust.estimator.training.adaptation.options import AdaptOptions
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.simulate.mixing import at_ratio
from tests.support import read_sentence, run

needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="PyTorch is absent")
pytestmark = pytest.mark.filterwarnings("ignore::kaldi_robust.InputWarning")
SENTENCE = read_sentence() / 32768
WORDS = "--noise=factory", "--speech=read", "--num-threads=1"


def warble(seconds, seed=0):
    """A machine that sounds somewhat like a voice."""
    time = np.arange(16000 * seconds) / 16000 + seed
    phase = 2 * np.pi * np.cumsum(310 + 50 * np.sin(9 * time)) / 16000
    return 0.02 * sum(np.sin(k * phase) / k for k in range(1, 12)) * (1.2 + np.sin(23 * time))


@pytest.fixture(autouse=True)
def recordings(in_scratch_folder):
    Path("factory").mkdir()
    Path("read").mkdir()
    hiss = np.random.default_rng(0).normal(0, 0.01, 16000 * 20)
    soundfile.write(
        "factory/a.ogg", signal.resample_poly(hiss + np.resize(np.pad(SENTENCE, 90000), len(hiss)), 2, 1), 32000
    )
    soundfile.write("factory/b.flac", hiss, 16000)
    for n in range(20):
        soundfile.write(f"read/{n}.flac", signal.resample_poly(SENTENCE, 20, 14 + n // 2), 16000)


@pytest.fixture
def counted_time(monkeypatch):
    """Each look at the clock while learning takes a second, so that the steps do not depend on the machine."""
    from kaldi_robust.estimator.training.adaptation import learning

    seconds = itertools.count()
    monkeypatch.setattr(learning, "time", type("Clock", (), {"monotonic": lambda: start + next(seconds)}))
    start = time.monotonic()


@needs_torch
def test_a_new_noise_is_learnt_and_the_file_holds_only_weights_and_their_origin(counted_time):
    for path in Path("factory").iterdir():
        path.unlink()
    soundfile.write("factory/machine.wav", warble(30), 16000)
    figures = kr.adapt("own.npz", noise="factory", speech="read", pure_noise=True, minutes=0.6, num_threads=1)
    assert figures["noise_after"] < 0.9 * figures["noise_before"] and figures["noise_seconds"] == 30
    noisy = SENTENCE + at_ratio(warble(9, seed=50)[: len(SENTENCE)], SENTENCE, 0)
    before, after = (np.std(kr.enhance(noisy, 16000, estimator=name) - SENTENCE) for name in ("", "own.npz"))
    assert after < 0.9 * before
    weights, start = load_weights("own.npz"), load_weights()
    assert weights.notes["adapted"]["start"] == start.fingerprint and "factory" not in str(weights.notes)
    assert set(np.load("own.npz")) == {"version", "header", *start.arrays}


@needs_torch
def test_the_example_runs_and_the_program_goes_on_from_its_file(counted_time):
    example = doctest.DocTestParser().get_doctest(kr.adapt.__doc__, {"kr": kr}, "adapt", None, 0)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 2)
    first = load_weights("factory.npz").notes["adapted"]
    assert 25 < first["noise_seconds"] < 37  # of 40 s, less the speech
    log = run("kaldi-robust", "adapt", *WORDS, "--minutes=0.01", "factory.npz").log
    assert f"Going on from the {first['steps']} steps" in log and "s of noise were found in 40 s" in log
    assert load_weights("factory.npz").notes["adapted"]["after"]["own"] <= 1.01 * first["after"]["own"]
    run("wav-enhance", "--estimator=factory.npz", "factory/a.ogg", "out.wav")


@needs_torch
def test_when_nothing_is_gained_it_says_so():
    log = run("kaldi-robust", "adapt", *WORDS, "--estimator=v1", "--minutes=0.001", "out.npz").log
    assert "next to nothing was gained" in log and load_weights("out.npz").description == load_weights("v1").description


@needs_torch
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": "read/0.flac"}, "At least 10 s are needed"),
        ({"speech": "factory"}, "pauses are not 38 dB under it"),
        ({"rooms": "factory"}, "no impulse responses"),
        ({"noise": "nowhere"}, "there is no 'nowhere'"),
        ({"speech": ""}, "any clean speech"),
        ({"path": "read/0.flac"}, "is no estimator"),
        ({"path": "v1"}, "cannot be given"),
    ],
)
def test_misuse_says_what_to_do_and_writes_nothing(changes, message):
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    with pytest.raises(kr.InputError, match=message):
        kr.adapt(**{"path": "out.npz", "noise": "factory", "speech": "read", **changes})
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_without_pytorch_it_names_the_extra():
    hidden = "import sys; sys.modules['torch'] = None; from kaldi_robust.programs import main; sys.exit(main())"
    result = subprocess.run([sys.executable, "-c", hidden, "adapt", *WORDS, "out.npz"], capture_output=True, text=True)
    assert result.returncode == 1 and "[train]" in result.stderr


@needs_torch
def test_it_goes_on_after_a_touch_and_backs_up_the_weights_of_other_recordings():
    words = "kaldi-robust", "adapt", *WORDS, "--minutes=0.001", "out.npz"
    run(*words)
    os.utime("factory/b.flac")
    shutil.copytree("read", "moved", copy_function=shutil.copy)
    assert "Going on from" in run(*words, "--speech=moved").log
    earlier = Path("out.npz").read_bytes()
    soundfile.write("factory/b.flac", np.random.default_rng(1).normal(0, 0.01, 16000 * 20), 16000)
    assert "its backup is" in run(*words).log and Path(".backup/out.npz").read_bytes() == earlier


def test_a_recording_of_a_constant_is_left_out_like_a_silent_one():
    soundfile.write("factory/muted.wav", np.zeros(16000), 16000, "ALAW")  # which has no code for zero
    recordings = material.Recordings(AdaptOptions(noise="factory", speech="read", pure_noise=True), print)
    assert recordings.noise(load_weights()).seconds == 40


def test_the_identity_of_earlier_releases_is_computed_only_when_the_present_one_differs(monkeypatch):
    asked = []
    monkeypatch.setattr(material, "earlier_identity", lambda *_: asked.append(True) or "earlier")
    recordings = material.Recordings(AdaptOptions(noise="factory", speech="read"), print)
    assert recordings.have_identity(recordings.identity) and not asked
    assert recordings.have_identity("earlier") and not recordings.have_identity("other")


def test_each_recording_is_decoded_once_however_its_segments_are_listed():
    Path("wav.scp").write_text("".join(f"r{n} echo {n} >>runs; cat read/{n}.flac |\n" for n in range(3)))
    Path("segments").write_text("".join(f"s{n:02} r{n % 3} {n / 10} {n / 10 + 1}\n" for n in range(30)))
    keys = [key for key, audio in in_random_order(read_data_dir(Path())) if audio.duration == 1]
    assert len(set(keys)) == 30 and sorted(Path("runs").read_text().split()) == ["0", "1", "2"]
