"""The pitch programs against Kaldi's, as whole processes.

It needs Kaldi's programs, on PATH or built in KALDI_ROOT.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import kaldiio
import numpy as np

from egs.benchmarks.harness import argument_parser, compare, kaldi, ours, print_table, repeat_corpus
from egs.kaldi import MISSING, kaldi_folders

PROGRAMS = "compute-kaldi-pitch-feats", "compute-and-process-kaldi-pitch-feats"


def main() -> None:
    arguments, rows = argument_parser(__doc__, hours=0.5).parse_args(), []
    if not kaldi_folders():
        sys.exit(MISSING)
    with tempfile.TemporaryDirectory() as folder:
        seconds = repeat_corpus(arguments.wav_scp, 3600 * arguments.hours, corpus := Path(folder, "wav.scp"))
        for name in reversed(PROGRAMS):
            commands = {
                run.__name__: run(name, f"scp:{corpus}", f"ark:{folder}/{run.__name__}") for run in (ours, kaldi)
            }
            mine, theirs = compare(commands, arguments.rounds).values()
            rows.insert(0, (f"`{name}`", f"{theirs.cpu:.2f}", f"{mine.cpu:.2f}", f"{theirs.cpu / mine.cpu:.1f}"))
        a, b = (np.vstack([feats for _, feats in kaldiio.load_ark(f"{folder}/{name}")]) for name in commands)
    print_table((f"{seconds / 60:.0f} minutes of audio", "Kaldi, CPU s", "Ours, CPU s", "Ratio"), rows)
    close = (np.abs(a[:, 0] - b[:, 0]) <= 0.005) & (np.abs(a[:, 1] / b[:, 1] - 1) <= 0.005)
    print(f"{100 * close.mean():.2f}% of the frames are within 0.5% in pitch and 0.005 in correlation")


if __name__ == "__main__":
    main()
