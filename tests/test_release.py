"""What each release offered, and the files that its programs wrote, in tests/release.

`interface.json` lists its flags and signatures. `results.npz` has every tenth row of what each command below gave,
but that release ba05fa0 had no --estimator to give.
"""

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
from kaldi_robust.options import declarations
from tests.support import ROOT, read_sentence, read_table, run, shell, wav_bytes

FIRST, SECOND = RELEASES = [ROOT / "tests/release" / name for name in ("1b41ff0", "ba05fa0")]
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


def entries(part):
    return [pytest.param(name, value, id=name) for interface in INTERFACES for name, value in interface[part].items()]


def assert_as_stored(release, name):
    with np.load(release / "results.npz") as results:
        np.testing.assert_allclose(np.vstack([*read_table("ark:out.ark").values()])[::10], results[name], atol=0.02)


@pytest.mark.parametrize("name", COMMANDS)
def test_its_files_give_the_features_that_they_gave(data, name):
    shutil.copytree(FIRST, ".", dirs_exist_ok=True)
    shell(f"compute-mfcc-feats scp:wav.scp ark:feats.ark && {COMMANDS[name]} ark:out.ark")
    assert_as_stored(FIRST, name)


@pytest.mark.parametrize("name", ESTIMATOR_COMMANDS)
def test_the_first_estimator_and_its_clean_models_give_what_they_gave(data, name):
    x = read_sentence()
    Path("c1.wav").write_bytes(
        wav_bytes((x + np.random.default_rng(0).normal(0, x.std() / 3, len(x))).astype(np.int16))
    )
    shutil.copy(SECOND / "clean.mdl", ".")
    shell(f"echo c1 c1.wav >>wav.scp && echo c c1 >>spk2utt && {ESTIMATOR_COMMANDS[name]} ark:out.ark")
    assert_as_stored(SECOND, name)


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
