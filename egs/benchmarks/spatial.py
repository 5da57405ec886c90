"""wav-enhance --beamform beside nara_wpe, on a data directory of 16 kHz audio with several channels.

It needs:

    pip install nara_wpe
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from egs.benchmarks.harness import compare, durations_of, measure, ours, print_table
from egs.public_data import ARRAYS, require, script_parser

VARIANTS = ["--beamform", "--beamform --online", "--dereverb --strength=0"]


def main() -> None:
    parser = script_parser(__doc__, ARRAYS, "data/arrays/four")
    parser.add_argument("data", type=Path, help="a folder with a wav.scp of files")
    data = parser.parse_args().data
    require("nara_wpe")
    seconds = sum(durations_of(data / "wav.scp"))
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
