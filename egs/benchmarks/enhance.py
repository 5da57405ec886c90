"""wav-enhance beside two other denoisers, on a data directory of 16 kHz audio."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from egs.benchmarks.denoisers import DENOISERS, INSTALLING, require_denoisers
from egs.benchmarks.harness import compare, durations_of, measure, ours, print_table
from egs.public_data import AN4, script_parser


def main() -> None:
    parser = script_parser(f"{__doc__}\n\n{INSTALLING}", AN4, "data/an4/clean")
    parser.add_argument("data", type=Path, help="a folder with a wav.scp of mono files")
    wav_scp = parser.parse_args().data / "wav.scp"
    require_denoisers()
    seconds = sum(durations_of(wav_scp))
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
