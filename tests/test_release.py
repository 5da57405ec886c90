"""What each release offered, and the files that its programs wrote, in tests/release.

`interface.json` lists the flags and the calls that its manual showed. `results.npz` has every tenth row of what each
command below gave, except that release ba05fa0 had no --estimator to give.
"""

import hashlib
import inspect
import json
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust import programs
from kaldi_robust.estimator.weights import file_of
from kaldi_robust.options import declarations
from tests.support import ROOT, echoing, read_sentence, read_table, run, shell, wav_bytes

FIRST, SECOND, THIRD = RELEASES = [ROOT / "tests/release" / name for name in ("1b41ff0", "ba05fa0", "4629bde")]
INTERFACES = [json.loads((release / "interface.json").read_text()) for release in RELEASES]
COMMANDS = {
    "heq": "apply-heq --utt2spk=ark:utt2spk ark:speakers.heq ark:feats.ark",
    "heq-target": "apply-heq --target=train.heq ark:feats.ark",
    "silence": "apply-channel-eq train.silence ark:feats.ark",
    "poles": "compute-mlpcc-feats --normalize=both --clean-stats=train.poles scp:wav.scp",
    "ppdn": "compute-mfcc-feats --ppdn=online --ppdn-clean-stats=train.ppdn scp:wav.scp",
    "warps": "compute-mfcc-feats --warp-type=bpt --warp-map=ark:warps --utt2spk=ark:utt2spk scp:wav.scp",
    "clean-model": "compute-robust-feats --num-mel-bins=8 --num-ceps=5 --clean-model=clean.mdl --spk2utt=ark:spk2utt "
    "--add-deltas scp:wav.scp",
}
ESTIMATOR_COMMANDS = {
    "features": "compute-robust-feats --estimator=v1 scp:wav.scp",
    "live": "compute-robust-feats --estimator=v1 --online --feature-type=fbank --strength=1 scp:wav.scp",
    "audio": "wav-enhance --estimator=v1 scp:wav.scp ark:- | compute-fbank-feats ark:-",
    "live-audio": "wav-enhance --estimator=v1 --online scp:wav.scp ark:- | compute-fbank-feats ark:-",
    "clean-model": "compute-robust-feats --feature-type=fbank --num-mel-bins=4 --clean-model=clean.mdl "
    "--spk2utt=ark:spk2utt --add-deltas scp:wav.scp",
}
AS_FEATURES = "ark:- | compute-fbank-feats ark:-"
DEFAULT_ESTIMATOR_COMMANDS = {
    "features": "compute-robust-feats scp:wav.scp",
    "live": "compute-robust-feats --online --feature-type=fbank --strength=1 scp:wav.scp",
    "other-frames": "compute-robust-feats --feature-type=plp --frame-length=32 --snip-edges=false scp:wav.scp",
    "audio": f"wav-enhance scp:wav.scp {AS_FEATURES}",
    "live-audio": f"wav-enhance --online scp:wav.scp {AS_FEATURES}",
    "room": f"wav-enhance --dereverb 'scp:echo c1 pair.wav |' {AS_FEATURES}",
    "beam": f"wav-enhance --beamform 'scp:echo c1 pair.wav |' {AS_FEATURES}",
    "live-beam": f"wav-enhance --beamform --online 'scp:echo c1 pair.wav |' {AS_FEATURES}",
    "own-estimator": "compute-robust-feats --estimator=small.npz scp:wav.scp",
    "clean-model": "compute-robust-feats --num-mel-bins=8 --num-ceps=5 --clean-model=clean.mdl --spk2utt=ark:spk2utt "
    "--add-deltas scp:wav.scp",
}


def entries(part):
    return [pytest.param(name, value, id=name) for interface in INTERFACES for name, value in interface[part].items()]


def add_noisy_speech():
    """Real speech in noise as the utterance c1, and in pair.wav as two microphones in a room hear it."""
    x, rng = read_sentence(), np.random.default_rng(0)
    Path("c1.wav").write_bytes(wav_bytes((x + rng.normal(0, x.std() / 3, len(x))).astype(np.int16)))
    pair = np.c_[echoing(x), np.roll(x, 3)] + rng.normal(0, x.std() / 5, (len(x), 2))
    Path("pair.wav").write_bytes(wav_bytes(pair))
    shell("echo c1 c1.wav >>wav.scp && echo c c1 >>spk2utt")


def assert_as_stored(release, name, outliers=0):
    """That share of the values may differ."""
    ours = np.vstack([*read_table("ark:out.ark").values()])[::10]
    with np.load(release / "results.npz") as results:
        assert ours.shape == results[name].shape
        assert np.mean(~np.isclose(ours, results[name], rtol=0, atol=0.02)) <= outliers


@pytest.mark.parametrize("name", COMMANDS)
def test_its_files_give_the_features_that_they_gave(data, name):
    shutil.copytree(FIRST, ".", dirs_exist_ok=True)
    shell(f"compute-mfcc-feats scp:wav.scp ark:feats.ark && {COMMANDS[name]} ark:out.ark")
    assert_as_stored(FIRST, name)


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "clean-model"])
def test_the_papers_files_of_the_third_release_give_the_features_that_they_gave(data, name):
    shutil.copytree(THIRD, ".", dirs_exist_ok=True)
    shell(f"compute-mfcc-feats scp:wav.scp ark:feats.ark && {COMMANDS[name]} ark:out.ark")
    assert_as_stored(THIRD, name)


@pytest.mark.parametrize("name", ESTIMATOR_COMMANDS)
def test_the_first_estimator_and_its_clean_models_give_what_they_gave(data, name):
    add_noisy_speech()
    shutil.copy(SECOND / "clean.mdl", ".")
    shell(f"{ESTIMATOR_COMMANDS[name]} ark:out.ark")
    assert_as_stored(SECOND, name)


@pytest.mark.parametrize("name", DEFAULT_ESTIMATOR_COMMANDS)
def test_the_default_estimator_and_its_files_give_what_they_gave(data, name):
    add_noisy_speech()
    shutil.copytree(THIRD, ".", dirs_exist_ok=True)
    shell(f"{DEFAULT_ESTIMATOR_COMMANDS[name]} ark:out.ark")
    # Equalisation goes by ranks, so another processor's rounding may make two frames change places.
    assert_as_stored(THIRD, name, outliers=0.005 if name == "clean-model" else 0)


def test_the_default_estimator_finds_the_speech_that_it_found():
    x = np.pad(read_sentence(), 16000)
    stream = kr.RobustStream(kr.Fbank())
    stream.process((x + np.random.default_rng(0).normal(0, x.std() / 3, len(x))).astype(np.int16))
    with np.load(THIRD / "results.npz") as results:
        np.testing.assert_allclose(stream.speech[::10], results["speech"], atol=0.005)


@pytest.mark.parametrize(("name", "digest"), [("v1", "7c67bc0c548439c1"), ("v2", "1ffe994aa2b63356")])
def test_a_built_in_estimator_keeps_its_file(name, digest):
    assert hashlib.sha256(Path(file_of(name)).read_bytes()).hexdigest().startswith(digest)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_launcher_that_it_wrote_still_runs(data, release):
    """Only the two paths in it are changed, to those of this machine."""
    text = (release / "launcher").read_text()
    Path("launcher").write_text(text.replace("@PYTHON@", shlex.quote(sys.executable)).replace("@ROOT@", str(ROOT)))
    output = subprocess.check_output(["sh", "launcher", "scp:wav.scp", "ark:-"])
    assert output == run("compute-mfcc-feats", "scp:wav.scp", "ark:-").stdout


@pytest.mark.parametrize(("name", "flags"), entries("flags"))
def test_every_flag_is_still_there_with_its_type(name, flags):
    program = import_module(programs.module_name(name)).PROGRAM
    known = declarations(program.given([]).option_sets)
    assert flags.items() <= {flag: type(f.default).__name__ for flag, f in known.items()}.items()


@pytest.mark.parametrize(("name", "signature"), entries("signatures"))
def test_every_call_is_still_possible(name, signature):
    owner, _, method = name.partition(".")
    public = getattr(getattr(kr, owner), method) if method else getattr(kr, owner)
    positional, named = signature
    assert list(inspect.signature(public).parameters)[: len(positional)] == positional
    inspect.signature(public).bind(**dict.fromkeys(positional + named))
