"""wav-enhance --beamform beside nara_wpe, on a data directory of 16 kHz audio with several channels."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

import soundfile

from egs.benchmarks.harness import compare, measure, ours, print_table

VARIANTS = ["--beamform", "--beamform --online", "--dereverb --strength=0"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    lines = (data / "wav.scp").read_text().splitlines()
    seconds = sum(soundfile.info(line.split(None, 1)[1]).duration for line in lines)
    with tempfile.TemporaryDirectory() as out:
        tables = f"scp:{data}/wav.scp", f"ark:{out}/wav.ark"
        costs = compare({f"`{words}`": ours("wav-enhance", *words.split(), *tables) for words in VARIANTS}, 1)
        costs["`nara_wpe`"] = measure([sys.executable, "-m", "egs.experiments.arrays.rivals", "nara_wpe", data, out])
    ours_cpu = next(iter(costs.values())).cpu
    rows = [
        (name, f"{seconds / cost.cpu:.0f}", f"{cost.cpu / ours_cpu:.1f}", f"{cost.megabytes:.0f}")
        for name, cost in costs.items()
    ]
    print_table((f"{seconds / 60:.0f} minutes of audio", "Times real time", "Relative CPU time", "Peak MB"), rows)


if __name__ == "__main__":
    main()
