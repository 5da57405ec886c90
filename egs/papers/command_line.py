"""The command line of every script that measures on the bench."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from egs.kaldi import MISSING, ROOT, kaldi_folders
from egs.papers.bench import Bench
from egs.papers.sets import read_recordings
from egs.papers.store import CommandError, Store, digest_of_files

AN4 = "Carnegie Mellon University's AN4, with etc/ and wav/, from https://github.com/cmusphinx/an4"
NEEDS = (
    "KALDI_ROOT must name a checkout of Kaldi. Unless that is built, Kaldi's programs must be on PATH.\n"
    "egs/papers/run.sh --help names public sources of the recordings, which are optional."
)
CODE = ["kaldi_robust", "egs/an4/conf", "egs/an4/local", "egs/steps", "egs/experiments", "egs/papers/*.py"]
"""What a result depends on, beside its data and its command. The modules in claims/ only choose commands."""
INTERRUPTED = 130


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser of the arguments that `open_bench` reads."""
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=description, epilog=NEEDS, formatter_class=layout)
    parser.add_argument("an4", type=Path, help=AN4)
    parser.add_argument("--work", type=Path, default=Path("exp/papers"), help="keeps the sets, models and results")
    parser.add_argument("--nj", type=int, default=2, help="cores to use")
    parser.add_argument("--seed", type=int, default=0, help="of the dither")
    parser.add_argument("--noises", type=Path, help="a folder of noise recordings")
    parser.add_argument("--channels", type=Path, help="a folder of impulse responses")
    parser.add_argument("--children", type=Path, help="a data directory that has strings of digits")
    return parser


def _fault(arguments: argparse.Namespace) -> str | None:
    """What keeps the bench from working, if anything does."""
    if arguments.nj < 1 or arguments.seed < 0:
        return "--nj must be at least 1, and --seed at least 0"
    for path in (arguments.an4.resolve(), arguments.work.resolve(), ROOT):
        if re.search(r"[^\w/.+@,=-]", str(path)):
            return f"Kaldi's scripts cannot take paths with spaces or a shell's special characters, such as {path}"
    if not (arguments.an4 / "etc/an4_train.fileids").is_file():
        return f"{arguments.an4} has no etc/an4_train.fileids; name the folder of {AN4}"
    if not Path(os.environ.get("KALDI_ROOT", ""), "egs/wsj/s5/utils").is_dir() or "KALDI_ROOT" not in os.environ:
        return "set KALDI_ROOT to the folder of a checkout of Kaldi, as in: export KALDI_ROOT=~/kaldi"
    if not kaldi_folders():
        return f"{MISSING}; build them, or install conda-forge's kaldi"
    return None


@contextmanager
def open_bench(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> Iterator[Bench]:
    """The bench that the command line describes. A failed command or an interrupt ends the process with a message."""
    if fault := _fault(arguments):
        parser.error(fault)
    recordings = read_recordings(arguments.noises, arguments.channels, arguments.children)
    an4 = arguments.an4.resolve()
    work = arguments.work.resolve()
    kaldi_root = Path(os.environ["KALDI_ROOT"]).resolve()
    code = [path for pattern in CODE for path in sorted(ROOT.glob(pattern))]
    contents = digest_of_files([an4 / "etc", an4 / "wav", *code])
    # Kaldi's lists hold absolute paths, so the places count too.
    basis = contents, an4, work, ROOT, kaldi_root, kaldi_folders()
    try:
        with closing(Store(work, basis, arguments.nj)) as store:
            yield Bench(store, an4, kaldi_root, recordings, arguments.seed)
    except CommandError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        print("Stopped. The same command resumes.", file=sys.stderr)
        sys.exit(INTERRUPTED)
