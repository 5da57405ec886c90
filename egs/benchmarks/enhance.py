"""wav-enhance beside the denoisers that the panel's tools run, on one of the panel's data directories."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

import soundfile

from egs.benchmarks.harness import ROOT, compare, measure, ours, print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rivals", nargs="*", default=["gtcrn", "dfn3"])
    parser.add_argument("--panel", type=Path, default=ROOT.parent / "shared", help="its data and tools")
    arguments = parser.parse_args()
    lines = (arguments.data / "wav.scp").read_text().splitlines()
    seconds = sum(soundfile.info(line.split(None, 1)[1]).duration for line in lines)
    with tempfile.TemporaryDirectory() as out:
        costs = compare({"wav-enhance": ours("wav-enhance", f"scp:{arguments.data}/wav.scp", f"ark:{out}/wav.ark")}, 2)
        for name in arguments.rivals:
            costs[name] = measure([sys.executable, arguments.panel / "tools/denoise.py", name, arguments.data, out])
    rows = [
        (name, f"{seconds / cost.cpu:.0f}", f"{cost.cpu / costs['wav-enhance'].cpu:.1f}", f"{cost.megabytes:.0f}")
        for name, cost in costs.items()
    ]
    print_table((f"{seconds / 60:.0f} minutes of audio", "Times real time", "Relative CPU time", "Peak MB"), rows)


if __name__ == "__main__":
    main()
