"""Decode folders of audio into the banks that training draws from.

Each row of the table names a folder in CORPORA, its kind, how often it is drawn beside the others of that kind, and a
regular expression for the files to leave out. Speech that is noisy or clipped is left out too. A bank that is already
in BANKS is left as it is. It needs FFmpeg for files in G.722.

The table's last column names the public source of each folder, such as LibriSpeech's train-clean-5 (openslr.org/31).
Unpack each into its folder. To start from that first corpus alone, with its speakers in corpora/mini-librispeech:

    head -n 2 egs/training/estimator/corpora.tsv >table.tsv
    python egs/training/estimator/make_banks.py --table=table.tsv corpora banks
"""

from __future__ import annotations

import argparse
import csv
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

if __name__ == "__main__":  # before the other imports, so that --help needs none of them
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpora", type=Path, metavar="CORPORA")
    parser.add_argument("banks", type=Path, metavar="BANKS")
    parser.add_argument("--table", type=Path, default=Path(__file__).with_name("corpora.tsv"), help="(corpora.tsv)")
    ARGUMENTS = parser.parse_args()

import numpy as np
import soundfile
from scipy import io, signal

from kaldi_robust.estimator.bands import RATE
from kaldi_robust.estimator.training.banks import is_clean, make_bank, save_bank, trimmed

SUFFIXES = (".wav", ".flac", ".ogg", ".mp3", ".g722", ".mat")
LIBRISPEECH = re.compile(r"\d+-\d+-\d{4}")  # these are not trimmed, since align.py labels them from their start


def audio_files(folder: Path) -> list[Path]:
    """The audio files under a folder, in the order of their names, which keeps the files of a speaker together."""
    found = (Path(root, name) for root, _, names in os.walk(folder, followlinks=True) for name in names)
    return sorted((path for path in found if path.suffix.lower() in SUFFIXES), key=lambda path: (path.name, path))


def read(path: Path) -> np.ndarray:
    """The first channel at 16 kHz, within ±1. A .mat file is a response of the Aachen database."""
    if path.suffix == ".g722":
        command = ["ffmpeg", "-v", "error", "-f", "g722", "-i", path, "-f", "f32le", "-"]
        return np.frombuffer(subprocess.check_output(command, stdin=subprocess.DEVNULL), np.float32)
    if path.suffix == ".mat":
        stored = io.loadmat(path, simplify_cells=True)
        samples = stored["h_air"][:, None]
        rate = int(stored["air_info"]["fs"])
    else:
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return samples[:, 0] if rate == RATE else signal.resample_poly(samples[:, 0], RATE, rate)


def recordings(files: list[Path], kind: str) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the samples of each file that can be used."""
    for file in files:
        try:
            samples = read(file)
        except soundfile.LibsndfileError as error:
            print(f"{file} is left out: {error}", file=sys.stderr)
            continue
        if kind != "speech":
            yield file.stem, samples
        elif is_clean(samples):
            yield file.stem, samples if LIBRISPEECH.fullmatch(file.stem) else trimmed(samples)


def main(arguments: argparse.Namespace) -> None:
    arguments.banks.mkdir(parents=True, exist_ok=True)
    for row in csv.DictReader(arguments.table.read_text().splitlines(), delimiter="\t"):
        folder = arguments.corpora / row["folder"]
        path = arguments.banks / f"{row['kind']}-{row['folder']}.json"
        if path.exists():
            continue
        unwanted = re.compile(row["leave_out"] or "$^")  # which matches no name
        files = [file for file in audio_files(folder) if not unwanted.search(str(file.relative_to(folder)))]
        if not files:
            sys.exit(f"{folder} has no {', '.join(SUFFIXES)} files; add them, or take its row out of {arguments.table}")
        bank = make_bank(recordings(files, row["kind"]), float(row["share"]))
        save_bank(bank, path)
        print(f"{path.stem}: {len(bank.names)} of {len(files)} files, {bank.seconds / 60:.1f} minutes", flush=True)


if __name__ == "__main__":
    main(ARGUMENTS)
