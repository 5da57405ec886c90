"""The shape of the project: layers, launchers and entry points."""

import ast
import configparser
import graphlib
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from kaldi_robust import cli, programs
from tests.support import ROOT

LAYERS = ["programs", "cli", "adapters", "api", "comparison", "corpus", "front_end", "papers", "microphones"]
LAYERS += ["estimator", "io", "models", "features", "simulate", "dsp", "native", "streams", "launching", "record"]
LAYERS += ["options", "errors", "progress", "signals", "arrays", "digest"]
PACKAGE = ROOT / "kaldi_robust"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or not path.name.startswith("__")
}


def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text())))


def imports_of(path):
    """Those inside functions and under TYPE_CHECKING count too."""
    for node in nodes_of(path):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def modules_used_by(module):
    """Without the package's own name."""
    names = [name.partition(".")[2] for name in imports_of(MODULES[module]) if name.startswith("kaldi_robust.")]
    return {name if name in MODULES else name.rpartition(".")[0] for name in names if name != "__version__"}


def test_imports_point_only_down_the_layers():
    def depth(module):
        return LAYERS.index(module.partition(".")[0])

    pairs = [(module, used) for module in MODULES for used in modules_used_by(module)]
    assert len(pairs) > 1000
    assert [(module, used) for module, used in pairs if depth(used) < depth(module)] == []


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({module: modules_used_by(module) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_no_paper_builds_on_another_or_on_the_estimator():
    papers = {path.name for path in (PACKAGE / "papers").iterdir() if (path / "__init__.py").exists()}
    assert papers == {"channel", "heq", "poles", "ppdn", "warp"}
    for paper in papers:
        others = ("estimator", "microphones", *(f"papers.{other}" for other in papers - {paper}))
        used = [name for module in MODULES if module.startswith(f"papers.{paper}") for name in modules_used_by(module)]
        assert [name for name in used if name.startswith(others)] == []


def test_cli_has_nothing_of_any_one_method():
    used = {
        name.partition(".")[0] for module in MODULES if module.startswith("cli") for name in modules_used_by(module)
    }
    assert not used & {"comparison", "front_end", "papers", "microphones", "estimator"}


def test_one_driver_takes_frames_through_the_estimator():
    steps = ("estimator.running.estimate_rows", "estimator.bands.band_analysis")
    assert [module for module, path in MODULES.items() if any(n.endswith(steps) for n in imports_of(path))] == [
        "estimator.driver"
    ]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_module_reads_the_private_fields_of_another():
    """A private name that a module reads from any object but `self` must be one that it defines."""
    strays = []
    for module, path in MODULES.items():
        nodes = nodes_of(path)
        known = {"_asdict", "_fields", "_replace", "_exit"}  # these are public in the standard library
        known |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        known |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        fields = [(ast.unparse(node.value), node.attr) for node in nodes if isinstance(node, ast.Attribute)]
        known |= {name for owner, name in fields if owner in ("self", "cls", "super()")}
        strays += [(module, owner, name) for owner, name in fields if is_private(name) and name not in known]
        ours = [name for name in imports_of(path) if name.startswith("kaldi_robust.")]
        strays += [(module, name) for name in ours if is_private(name.rpartition(".")[2])]
    assert strays == []


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == [Path("egs")]
    tops = {module.partition(".")[0] for module in MODULES if "." in module}
    assert tops <= {folder.parts[0] for folder in folders if folder.parts}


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
    heavy = {"numba", "scipy", "soundfile", "matplotlib", "numpy.random"}
    code = f"import sys, kaldi_robust as k; k.Mfcc; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).split() == []


def test_an_extractor_starts_without_the_methods(data):
    words = [ROOT / "bin/compute-mfcc-feats", "scp:wav.scp", "ark:/dev/null"]
    log = subprocess.run([sys.executable, "-X", "importtime", *words], capture_output=True, check=True).stderr
    assert b"kaldi_robust.features.mfcc" in log and not re.search(rb"kaldi_robust\.(papers|estimator)|tqdm", log)
