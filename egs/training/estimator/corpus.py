"""Decode folders of audio into banks that training can draw from at random.

Usage: corpus.py SOURCES BANKS

SOURCES has the folders speech, noise, music and rooms. Each folder within those is one bank, with audio files at any
depth, or links to them. A bank that is already in BANKS is left as it is.
"""

from __future__ import annotations

import os
import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

RATE = 16000
KINDS = ("speech", "noise", "music", "rooms")
SUFFIXES = (".wav", ".flac", ".ogg", ".mp3")
LEVEL = 2000  # the standard deviation of every file, where its peaks allow


def audio_files(folder: Path) -> list[Path]:
    found = (Path(root, name) for root, _, names in os.walk(folder, followlinks=True) for name in names)
    return sorted(path for path in found if path.suffix.lower() in SUFFIXES)


def read(path: Path) -> np.ndarray:
    """The first channel at 16 kHz, within ±1."""
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return samples[:, 0] if rate == RATE else signal.resample_poly(samples[:, 0], RATE, rate)


class Bank:
    """The files of one folder, end to end."""

    def __init__(self, path: Path) -> None:
        with np.load(path) as stored:
            self.samples, self.ends, self.names = stored["samples"], stored["ends"], stored["names"]
        self.starts = np.concatenate([[0], self.ends[:-1]])

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: int) -> np.ndarray:
        return self.samples[self.starts[index] : self.ends[index]]


def write_bank(folder: Path, path: Path) -> None:
    files = {str(file.relative_to(folder)): read(file) for file in audio_files(folder)}
    files = {name: x for name, x in files.items() if x.any()}
    if not files:
        sys.exit(f"{folder} has no audio in {', '.join(SUFFIXES)} files")
    parts = [(x * min(LEVEL / x.std(), 32767 / np.abs(x).max())).round().astype(np.int16) for x in files.values()]
    ends = np.cumsum([len(part) for part in parts])
    np.savez(path, samples=np.concatenate(parts), ends=ends, names=list(files))
    print(f"{path.stem}: {len(parts)} files, {ends[-1] / RATE / 60:.1f} minutes")


def load_banks(folder: Path, kind: str) -> dict[str, Bank]:
    banks = {path.stem.removeprefix(f"{kind}-"): Bank(path) for path in sorted(folder.glob(f"{kind}-*.npz"))}
    if not banks:
        sys.exit(f"{folder} has no bank of {kind}; run corpus.py first")
    return banks


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sources, target = map(Path, sys.argv[1:])
    target.mkdir(parents=True, exist_ok=True)
    for kind in KINDS:
        for source in sorted(sources.glob(f"{kind}/*/")):
            if not (bank := target / f"{kind}-{source.name}.npz").exists():
                write_bank(source, bank)
