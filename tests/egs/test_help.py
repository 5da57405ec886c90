"""Every script of egs explains itself, and says which public data it runs from."""

import ast
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.support import ROOT

EGS = ROOT / "egs"
# A run of the AN4 recipe, npm and Python leave these folders behind.
LEFT_BEHIND = {"data", "download", "exp", "node_modules", "__pycache__"}
# The scripts in these folders work inside a recipe, on whatever corpus that recipe has.
PARTS_OF_RECIPES = {"steps", "local"}
SOURCE = re.compile(r"\bAN4\b|LibriSpeech|any audio|makes its own")
# All that a plain installation has, but for the compiler, which is slow to load.
LIGHT_PACKAGES = {"kaldiio", "numpy", "rapidfuzz", "scipy", "soundfile", "tqdm", "cffi", "typing_extensions"}

# Python loads this at its start. It makes every other installed package fail as a missing one does.
SITECUSTOMIZE = f"""
import sys
from importlib.machinery import PathFinder

class Without:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if "." in name or name.startswith("_") or name in {LIGHT_PACKAGES | {"kaldi_robust"}}:
            return None
        found = PathFinder.find_spec(name)
        if found and "-packages" in (found.origin or ""):
            raise ModuleNotFoundError(f"--help must work without {{name}}", name=name)

sys.meta_path.insert(0, Without)
"""


def files():
    """Links to folders are not followed."""
    for folder, folders, names in os.walk(EGS):
        folders[:] = [name for name in folders if name not in LEFT_BEHIND]
        yield from (Path(folder, name) for name in names)


def is_runnable(path):
    if path.suffix == ".py":
        tests = [node.test for node in ast.parse(path.read_text()).body if isinstance(node, ast.If)]
        return any(ast.unparse(test) == "__name__ == '__main__'" for test in tests)
    return path.suffix == ".mjs" or path.read_bytes().startswith(b"#!")


SCRIPTS = sorted(path.relative_to(ROOT).as_posix() for path in files() if is_runnable(path))


def command_of(script):
    """A script that builds on other modules of egs runs as a module. Any other runs by its path."""
    path = ROOT / script
    if path.suffix == ".mjs":
        return [shutil.which("node") or pytest.skip("needs Node.js"), path]
    if path.suffix != ".py":
        return [path]
    if re.search(r"^(from|import) egs\b", path.read_text(), re.MULTILINE):
        return [sys.executable, "-m", script.removesuffix(".py").replace("/", ".")]
    return [sys.executable, path]


def run_plainly(*command):
    """Run a command in an empty folder, with no Kaldi and no optional package. It must leave the folder empty."""
    with TemporaryDirectory() as site, TemporaryDirectory() as empty:
        Path(site, "sitecustomize.py").write_text(SITECUSTOMIZE)
        environment = {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.defpath]),
            "PYTHONPATH": os.pathsep.join([site, str(ROOT)]),
        }
        result = subprocess.run(
            command, cwd=empty, env=environment, input="", capture_output=True, text=True, timeout=60
        )
        assert os.listdir(empty) == []
    return result


@cache
def help_of(script):
    result = run_plainly(*command_of(script), "--help")
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


@pytest.mark.parametrize("package", ["numba", "pytest"])
def test_heavy_and_optional_packages_are_kept_from_the_scripts(package):
    assert f"must work without {package}" in run_plainly(sys.executable, "-c", f"import {package}").stderr


def test_scripts_are_told_from_files_that_are_only_imported_or_sourced():
    assert {"egs/demo/run.sh", "egs/benchmarks/heq.py", "egs/live/client.mjs"} <= set(SCRIPTS)
    assert not {"egs/venv.sh", "egs/benchmarks/harness.py"} & set(SCRIPTS)


@pytest.mark.parametrize("script", SCRIPTS)
def test_the_help_works_in_an_empty_folder(script):
    assert "usage:" in help_of(script).lower()


@pytest.mark.parametrize("script", [name for name in SCRIPTS if Path(name).parent.name not in PARTS_OF_RECIPES])
def test_the_help_names_public_data(script):
    assert SOURCE.search(" ".join(help_of(script).split()))


def test_no_file_names_data_that_a_user_lacks():
    private = re.compile(rb"""\.\./shared|["']shared["'/]""")
    assert [path for path in files() if private.search(path.read_bytes())] == []


def test_the_readme_has_every_folder():
    readme = (EGS / "README.md").read_text()
    folders = {Path(script).parts[1] for script in SCRIPTS}
    assert [folder for folder in folders if f"| [`{folder}" not in readme] == []
