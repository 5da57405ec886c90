"""The command-line programs.

Each module here is one program, named as the module is but with hyphens, and defines `PROGRAM`.
"""

from __future__ import annotations

import gc
import os
import sys
from importlib import import_module
from importlib.util import find_spec

from kaldi_robust import __version__

KALDI_NAMES = (
    "compute-and-process-kaldi-pitch-feats",
    "compute-fbank-feats",
    "compute-kaldi-pitch-feats",
    "compute-mfcc-feats",
    "compute-plp-feats",
    "compute-spectrogram-feats",
    "extract-segments",
    "process-kaldi-pitch-feats",
)
"""These programs are never installed by pip, which in a conda environment would overwrite Kaldi's own."""

JOBS = {
    "Find out what helps": "inspect compare plot",
    "Help a recogniser": "compute-robust-feats wav-enhance adapt est-clean-model export",
    "Find the speech in whole recordings": "segment compute-robust-vad",
    "Compute Kaldi's own features": " ".join(["make-feats", "drop-in", *KALDI_NAMES]),
    "Equalise histograms": "apply-heq compute-heq-stats est-heq-pca compute-dctc-feats",
    "Normalise the power distribution": "apply-ppdn compute-ppdn-stats compute-pncc-feats",
    "Warp for a speaker": "gmm-est-warp gmm-global-est-warp",
    "Equalise a channel": "apply-channel-eq gmm-silence-stats compute-silence-stats apply-rasta",
    "Normalise poles": "compute-mlpcc-feats compute-pole-stats",
    "Serve a recipe and its parallel jobs": "copy-data-dir merge-robust-stats ledger",
}
"""The headings of `kaldi-robust --help`, with the programs under each."""

_WITH_WORKERS = ("inspect", "make-feats", "segment")
_FATAL = 255  # as in `cli.program`, which cannot be imported before the dependencies are known to be there
_INTERRUPTED = 130
_HERE = os.path.dirname(os.path.abspath(__file__))


def names() -> list[str]:
    """Return the names of all programs and subcommands."""
    files = [name for name in os.listdir(_HERE) if name.endswith(".py") and not name.startswith("_")]
    return sorted(name.removesuffix(".py").replace("_", "-") for name in files)


def module_name(name: str) -> str:
    """Return the name of the module that defines a program."""
    return f"{__name__}.{name.replace('-', '_')}"


def _print_error(name: str, message: str) -> None:
    print(f"ERROR ({name}[{__version__}]) {message}", file=sys.stderr)


def _has_dependencies(name: str) -> bool:
    """Whether they can be imported. If not, a launcher in a checkout starts again in its `.venv`, or says so."""
    missing = [package for package in ("numpy", "kaldiio", "numba") if find_spec(package) is None]
    if missing == ["kaldiio"] and find_spec("omniio"):
        return True
    if not missing:
        return True
    root = os.path.dirname(os.path.dirname(_HERE))
    venv = os.path.join(root, ".venv")
    python = os.path.join(venv, "bin", "python")
    if os.path.exists(python) and os.path.realpath(sys.prefix) != os.path.realpath(venv):
        os.execv(python, [python, *sys.orig_argv[1:]])
    remedy = f"run 'pip install {root}', or activate the environment that has them"
    _print_error(name, f"{sys.executable} lacks {', '.join(missing)}; {remedy}")
    return False


def _overview() -> str:
    lines = ["Usage: kaldi-robust PROGRAM [options] arguments"]
    for job, programs in JOBS.items():
        lines += ["", f"{job}:"]
        lines += [f"  {name:<26}  {import_module(module_name(name)).PROGRAM.summary}" for name in programs.split()]
    return "\n".join([*lines, "", "Each program has --help."])


def main(name: str = "kaldi-robust") -> int:
    """Run a program on this process's arguments, and return its exit status."""
    # Recipes run one job per core, and starting a pool of BLAS threads costs more than most jobs gain.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not _has_dependencies(name):
        return _FATAL
    try:
        return _dispatch(sys.argv[1:]) if name == "kaldi-robust" else _start(name, sys.argv[1:])
    except KeyboardInterrupt:  # during the imports, before the program's own handler is set
        return _INTERRUPTED
    except ImportError as error:
        _print_error(name, f"{error}; reinstall kaldi-robust and its dependencies")
        return _FATAL


def _dispatch(argv: list[str]) -> int:
    """Run the command `kaldi-robust`, whose first word names a program."""
    name = argv[0] if argv else ""
    if name in names():
        return _start(name, argv[1:])
    if name == "--version":
        print(f"kaldi-robust {__version__}")
        return 0
    wants_help = name in ("--help", "-h")
    if name and not wants_help:
        _print_error("kaldi-robust", f"there is no program '{name}'")
    print(_overview(), file=sys.stderr)
    return 0 if wants_help else 1


def _start(name: str, argv: list[str]) -> int:
    gc.disable()  # imports make no garbage, yet collecting would scan all that they make, and again at exit
    if name not in _WITH_WORKERS:
        return _execute(name, argv)
    from kaldi_robust.corpus.workers import one_started_early

    with one_started_early(module_name(name)):
        return _execute(name, argv)


def _execute(name: str, argv: list[str]) -> int:
    from kaldi_robust.cli.program import execute

    program = import_module(module_name(name)).PROGRAM
    gc.freeze()
    gc.enable()
    return execute(name, program, argv)


def installed_main() -> int:
    """The entry point of the commands that pip installs, which are told apart by their file names."""
    name = os.path.basename(sys.argv[0])
    return main(name if name in names() else "kaldi-robust")
