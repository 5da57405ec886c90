"""wav-enhance beside two other denoisers, on a data directory of 16 kHz audio."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

import soundfile

from egs.benchmarks.denoisers import DENOISERS
from egs.benchmarks.harness import compare, measure, ours, print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    wav_scp = parser.parse_args().data / "wav.scp"
    seconds = sum(soundfile.info(line.split(None, 1)[1]).duration for line in wav_scp.read_text().splitlines())
    with tempfile.TemporaryDirectory() as out:
        variants, tables = ("wav-enhance", "wav-enhance --estimator=v1"), (f"scp:{wav_scp}", f"ark:{out}/wav.ark")
        costs = compare({f"`{words}`": ours(*words.split(), *tables) for words in variants}, 2)
        for name in DENOISERS:
            costs[name] = measure([sys.executable, "-m", "egs.benchmarks.denoisers", name, wav_scp, out])
    rows = [
        (name, f"{seconds / cost.cpu:.0f}", f"{cost.cpu / costs['`wav-enhance`'].cpu:.1f}", f"{cost.megabytes:.0f}")
        for name, cost in costs.items()
    ]
    print_table((f"{seconds / 60:.0f} minutes of audio", "Times real time", "Relative CPU time", "Peak MB"), rows)


if __name__ == "__main__":
    main()
