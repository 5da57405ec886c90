"""Root finding against NumPy's, and pole normalisation against Kaldi's PLP (if it is installed).

It needs no further package.
"""

from __future__ import annotations

import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads; idle threads would count as its CPU time

import numpy as np

from egs.benchmarks.harness import (
    argument_parser,
    compare,
    kaldi,
    listed_files,
    measure,
    ours,
    print_table,
    repeat_corpus,
)
from kaldi_robust.dsp.roots import roots
from kaldi_robust.io.files import read_audio
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.polar import by_frame

TOLERANCE = 1e-8


def cpu_seconds(function: Callable[[], object]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def root_finding(wav_scp: Path, rounds: int) -> None:
    paths = listed_files(wav_scp).values()
    frames, lpc, *_ = Mlpcc().predictors(np.concatenate([read_audio(path)[0] for path in paths]))
    order = lpc.shape[1] - 1
    companions = np.tile(np.eye(order, k=-1), (frames, 1, 1))
    companions[:, 0] = -by_frame(lpc, frames)[:, 1:]

    re, im = roots(lpc)
    distances = np.abs(by_frame(re + 1j * im, frames)[:, :, None] - np.linalg.eigvals(companions)[:, None])
    difference = max(distances.min(axis=1).max(), distances.min(axis=2).max())
    if not difference < TOLERANCE:
        sys.exit(f"the roots differ from NumPy's by up to {difference}")

    methods = {"ours": lambda: roots(lpc), "numpy.linalg.eigvals, batched": lambda: np.linalg.eigvals(companions)}
    best = np.min([[cpu_seconds(method) for method in methods.values()] for _ in range(rounds)], axis=0)
    rows = [
        (name, f"{1e6 * cpu / frames:.2f}", f"{cpu / best[0]:.1f}") for name, cpu in zip(methods, best, strict=True)
    ]
    print_table((f"Roots of {frames} frames", "CPU µs a frame", "Relative to ours"), rows)
    print(f"Largest difference: {difference:.0e}\n")


def programs(corpus: Path, short: Path, utt2spk: Path, rounds: int) -> None:
    keys = [line.split()[0] for line in corpus.read_text().splitlines()]
    utt2spk.write_text("".join(f"{key} speaker{index // 13}\n" for index, key in enumerate(keys)))
    tables = f"scp:{corpus}", "ark:-"
    both = "compute-mlpcc-feats", "--normalize=both"
    commands = {
        "--normalize=both": ours(*both, *tables),
        "--normalize=both --utt2spk": ours(*both, f"--utt2spk=ark:{utt2spk}", *tables),
        "--normalize=none": ours("compute-mlpcc-feats", *tables),
        "Kaldi's compute-plp-feats": kaldi("compute-plp-feats", *tables),
    }
    costs = compare(commands, rounds)
    base = costs["--normalize=both"].cpu
    rows = [(name, f"{c.cpu:.2f}", f"{c.cpu / base:.2f}", f"{c.megabytes:.0f}") for name, c in costs.items()]
    print_table(("Program", "CPU s", "Relative to both", "Peak MB"), rows)
    print(f"--normalize=both on 2 minutes: {measure(ours(*both, f'scp:{short}', 'ark:-')).megabytes:.0f} MB")


def main() -> None:
    arguments = argument_parser(__doc__, hours=1).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        short, corpus, utt2spk = (Path(scratch) / name for name in ("short.scp", "wav.scp", "utt2spk"))
        repeat_corpus(arguments.wav_scp, 120, short)
        root_finding(short, arguments.rounds)
        print(f"{repeat_corpus(arguments.wav_scp, arguments.hours * 3600, corpus) / 3600:.2f} hours of audio\n")
        programs(corpus, short, utt2spk, arguments.rounds)


if __name__ == "__main__":
    main()
