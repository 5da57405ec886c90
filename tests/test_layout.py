"""The shape of the project: layers, launchers and entry points."""

import ast
import configparser
import os
import subprocess
import sys
from importlib import import_module

from kaldi_robust import cli, programs
from tests.support import ROOT

LAYERS = ["programs", "cli", "adapters", "api", "comparison", "corpus", "front_end", "papers", "microphones"]
LAYERS += ["estimator", "io", "models", "features", "dsp", "simulate", "native", "streams", "launching", "record"]
LAYERS += ["options", "errors", "progress", "signals", "arrays", "digest"]
PACKAGE = ROOT / "kaldi_robust"


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_only_down_the_layers():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if layer.startswith("__"):
            continue
        targets = [name.split(".")[1] for name in imports_of(path) if name.startswith("kaldi_robust.")]
        upward += [(path, to) for to in targets if to != "__version__" and to not in LAYERS[LAYERS.index(layer) :]]
    assert not upward


def test_only_the_combined_method_builds_on_the_papers():
    for path in PACKAGE.glob("methods/*/*.py"):
        used = {name.split(".")[2] for name in imports_of(path) if name.startswith("kaldi_robust.methods.")}
        assert path.parent.name == "robust" or used <= {path.parent.name, "builtin", "spatial", "activity"}, path


def test_only_training_and_the_bridges_to_other_libraries_import_pytorch():
    users = {p for p in PACKAGE.rglob("*.py") if any(name.split(".")[0] == "torch" for name in imports_of(p))}
    others = {p.relative_to(PACKAGE).as_posix() for p in users if p.parent.name not in ("training", "adapters")}
    assert others <= {"comparison/hub.py"}


def test_the_programs_folder_holds_only_programs():
    assert [path.name for path in (PACKAGE / "programs").glob("_*.py")] == ["__init__.py"]
    assert all(import_module(programs.module_name(name)).PROGRAM.summary for name in programs.names())


def test_the_help_lists_every_program_under_one_job():
    assert sorted(" ".join(programs.JOBS.values()).split()) == programs.names()


def test_no_script_edits_the_search_path():
    assert [
        path for folder in ("egs", "docs") for path in (ROOT / folder).rglob("*.py") if "sys.path" in path.read_text()
    ] == []


def test_kaldiio_stays_behind_one_module():
    users = {path.name for path in PACKAGE.rglob("*.py") if any(n.startswith("kaldiio") for n in imports_of(path))}
    assert users == {"matrices.py"}


def test_every_program_has_a_launcher():
    expected = {"kaldi-robust", *programs.names()} - set(cli.SUBCOMMANDS)
    assert {path.name for path in (ROOT / "bin").iterdir()} == expected
    for name in expected:
        assert os.access(ROOT / "bin" / name, os.X_OK)
        assert f'main("{name}")' in (ROOT / "bin" / name).read_text()


def test_pip_installs_every_program_but_kaldis_own():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    installed = {line.split()[0] for line in setup["options.entry_points"]["console_scripts"].strip().splitlines()}
    assert installed == {"kaldi-robust", *programs.names()} - {*cli.SUBCOMMANDS, *programs.KALDI_NAMES}


def test_the_api_loads_no_heavy_library():
    code = (
        "import sys, kaldi_robust as k; k.Mfcc; print(*{'numba', 'scipy', 'soundfile', 'matplotlib'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).split() == []


def test_an_extractor_starts_without_the_methods(data):
    words = [ROOT / "bin/compute-mfcc-feats", "scp:wav.scp", "ark:/dev/null"]
    log = subprocess.run([sys.executable, "-X", "importtime", *words], capture_output=True, check=True).stderr
    assert b"kaldi_robust.features.mfcc" in log and b"kaldi_robust.papers" not in log and b"tqdm" not in log
