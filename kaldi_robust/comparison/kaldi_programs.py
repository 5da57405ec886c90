"""Finding and running Kaldi's own programs, which decode both Kaldi's models and some of Vosk's."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from kaldi_robust.comparison.shell import output_of, quoted
from kaldi_robust.comparison.workspace import save
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.text import read_lines

ALLOW_RESAMPLING = "--allow-downsample=true", "--allow-upsample=true"

_IVECTOR_FILES = {
    "cmvn-config": "online_cmvn.conf",
    "lda-matrix": "final.mat",
    "global-cmvn-stats": "global_cmvn.stats",
    "diag-ubm": "final.dubm",
    "ivector-extractor": "final.ie",
}


def ivector_file_options(folder: Path) -> list[str]:
    """The options that name the files of the i-vector extractor in `folder`, all but its --splice-config."""
    return [f"--{name}={folder / file}" for name, file in _IVECTOR_FILES.items()]


def search_path(program: str) -> str:
    """A value for PATH that finds `program` from any folder: our own PATH, and then a built tree in KALDI_ROOT."""
    folders = os.environ.get("PATH", "").split(os.pathsep)
    if root := os.environ.get("KALDI_ROOT"):
        folders += map(str, Path(root).glob("src/*bin"))
    if not shutil.which(program, path=os.pathsep.join(folders)):
        raise OptionError(f"Kaldi's {program} is not on PATH; source your recipe's path.sh, or set KALDI_ROOT")
    return os.pathsep.join(map(os.path.abspath, folders))


def run_decoder(commands: Sequence[str], path: str, symbols: Path, work: Path) -> Iterator[tuple[str, str]]:
    """Run Kaldi's commands in `work` with that PATH, and give each key with its hypothesis.

    The last command prints keys and the numbers of words, which the table `symbols` turns into words. The commands are
    kept in decode.sh for the user to read.
    """
    script = "\n".join(["set -e", f"cd {quoted(work)}", f"export PATH={quoted(path)}", *commands, ""])
    save(work / "decode.sh", script)
    words = {line.fields()[-1]: line.fields()[0] for line in read_lines(str(symbols))}
    for line in output_of(script, work / "log"):
        key, *numbers = line.fields()
        if unknown := [number for number in numbers if number not in words]:
            raise InputError(f"its graph has the word {unknown[0]}, which words.txt lacks; make the graph again")
        yield key, " ".join(words[number] for number in numbers)
