"""What the removal of leaks costs: a call and a round of eight headsets, each with leaks and without.

The utterances take turns among the channels, and every second one starts before the last has ended.
It needs no further package.
"""

from __future__ import annotations

import shutil
import tempfile
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile

from egs.benchmarks.harness import listed_files, measure, ours, print_table
from egs.public_data import AN4, script_parser

RATE = 16000
ROUND_SECONDS = 120  # which are repeated
OVERLAP_SECONDS = 0.8
LEAK = 10 ** (-15 / 20)
LEAK_SECONDS = 0.12
HISS = 10 ** (-45 / 20)


def conversation(paths: list[str], parties: int) -> np.ndarray:
    """(samples, parties), at a level of 1."""
    tracks = np.zeros((ROUND_SECONDS * RATE, parties))
    start = 0
    for turn, path in enumerate(cycle(paths)):
        said = soundfile.read(path)[0]
        if start + len(said) > len(tracks):
            break
        tracks[start : start + len(said), turn % parties] += said / said.std()
        start += max(len(said) + round(OVERLAP_SECONDS * RATE) * (-1) ** turn, RATE)
    return tracks


def write_recording(tracks: np.ndarray, leak: float, seconds: float, path: Path) -> None:
    others = np.roll(tracks.sum(axis=1, keepdims=True) - tracks, round(LEAK_SECONDS * RATE), axis=0)
    mixed = tracks + leak * others + np.random.default_rng(0).normal(0, HISS, tracks.shape)
    with soundfile.SoundFile(path, "w", RATE, mixed.shape[1], "PCM_16") as file:
        for start in range(0, round(seconds), ROUND_SECONDS):
            file.write(0.5 * mixed[: round((seconds - start) * RATE)] / np.abs(mixed).max())


def main() -> None:
    parser = script_parser(__doc__, AN4, "data/an4/train/wav.scp")
    parser.add_argument("wav_scp", type=Path, help="a list of mono files at 16 kHz")
    parser.add_argument("--minutes", type=float, default=10, help="the length of each recording (10)")
    parser.add_argument("--parties", type=int, nargs="+", default=[2, 8], help="the numbers of channels (2 8)")
    arguments = parser.parse_args()
    paths = list(listed_files(arguments.wav_scp).values())
    seconds = 60 * arguments.minutes
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        recording, cut = Path(scratch, "recording.wav"), Path(scratch, "cut")
        for parties in arguments.parties:
            tracks = conversation(paths[:: len(paths) // 60 + 1], parties)
            costs = []
            for leak, length in ((LEAK, 20), (0, seconds), (LEAK, seconds)):  # the first compiles the kernels
                write_recording(tracks, leak, length, recording)
                costs.append(measure(ours("kaldi-robust", "segment", recording, cut)))
                shutil.rmtree(cut)
            _, sealed, leaky = costs
            speed, ratio = seconds / leaky.cpu, leaky.cpu / sealed.cpu
            rows.append((parties, f"{speed:.0f}", f"{ratio:.1f}", f"{leaky.megabytes:.0f}", f"{sealed.megabytes:.0f}"))
    header = "Times real time", "CPU time over that without leaks", "Peak MB", "Peak MB without leaks"
    print_table((f"Parties, {arguments.minutes:g} minutes", *header), rows)


if __name__ == "__main__":
    main()
