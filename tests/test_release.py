"""What the first release offered, and the files that its programs wrote, in tests/release.

`interface.json` lists its flags and signatures. `results.npz` has every tenth row of what each command below gave.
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
from kaldi_robust.io.command_line import declarations
from tests.support import ROOT, read_table, run, shell

RELEASE = ROOT / "tests/release"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
RENAMED = {"mfcc": "extractor"}  # the old name is still a keyword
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


@pytest.mark.parametrize("name", COMMANDS)
def test_its_files_give_the_features_that_they_gave(data, name):
    shutil.copytree(RELEASE, ".", dirs_exist_ok=True)
    shell(f"compute-mfcc-feats scp:wav.scp ark:feats.ark && {COMMANDS[name]} ark:out.ark")
    with np.load(RELEASE / "results.npz") as results:
        np.testing.assert_allclose(np.vstack([*read_table("ark:out.ark").values()])[::10], results[name], atol=0.02)


def test_a_launcher_that_it_wrote_still_runs(data):
    """Only the two paths in it are changed, to those of this machine."""
    text = (RELEASE / "launcher").read_text()
    Path("launcher").write_text(text.replace("@PYTHON@", shlex.quote(sys.executable)).replace("@ROOT@", str(ROOT)))
    output = subprocess.check_output(["sh", "launcher", "scp:wav.scp", "ark:-"])
    assert output == run("compute-mfcc-feats", "scp:wav.scp", "ark:-").stdout


@pytest.mark.parametrize("name", INTERFACE["flags"])
def test_every_flag_is_still_there_with_its_type(name):
    program = import_module(programs.module_name(name)).PROGRAM
    known = declarations(program.given([]).option_sets)
    assert INTERFACE["flags"][name].items() <= {flag: type(f.default).__name__ for flag, f in known.items()}.items()


@pytest.mark.parametrize("name", INTERFACE["signatures"])
def test_every_call_is_still_possible(name):
    owner, _, method = name.partition(".")
    public = getattr(getattr(kr, owner), method) if method else getattr(kr, owner)
    positional, named = INTERFACE["signatures"][name]
    assert list(inspect.signature(public).parameters)[: len(positional)] == [RENAMED.get(n, n) for n in positional]
    inspect.signature(public).bind(**dict.fromkeys(positional + named))
