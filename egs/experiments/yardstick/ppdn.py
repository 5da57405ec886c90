"""The two experiments of Kim and Stern on the yardstick: threshold shifts, and WER against window length."""

from __future__ import annotations

import argparse
import runpy
import tempfile
from itertools import pairwise
from pathlib import Path

from egs.experiments.yardstick.score import ROOT, word_error_rate

MFCC = "compute-mfcc-feats --use-energy=false"
SNRS = [20, 15, 10, 5, 0, -5]
LEVELS = [50, 30]
WINDOW_LENGTHS = [25, 50, 75, 100, 150, 200]


def print_row(*cells: object) -> None:
    print("| " + " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def threshold(rates: list[float], level: float) -> float:
    """The SNR at which WER first rises through `level`, by linear interpolation; NaN if it does not."""
    for (high, better), (low, worse) in pairwise(zip(SNRS, rates, strict=True)):
        if better <= level < worse:
            return high + (low - high) * (level - better) / (worse - better)
    return float("nan")


def threshold_shifts(yardstick: Path) -> None:
    tools = runpy.run_path(str(yardstick / "tools/make_test_sets.py"))
    print_row("Noise", "--ppdn", *(f"{snr} dB" for snr in SNRS), *(f"Shift at {level}%" for level in LEVELS))
    for name in ("white", "street", "music"):
        noise = None if name == "white" else tools["read"](yardstick / f"data/noise/{name}.wav")
        curves: dict[str, list[float]] = {"none": [], "batch": [], "online": []}
        for snr in SNRS:
            with tempfile.TemporaryDirectory() as folder:
                tools["write_dir"](Path(folder), tools["an4"]("test"), tools["noisy"](noise, snr))
                for form, rates in curves.items():
                    pipeline = f"{MFCC} --ppdn={form} scp:{{data}}/wav.scp ark:-"
                    rates.append(word_error_rate(pipeline, Path(folder), yardstick, "cmn"))
        for form, rates in curves.items():
            print_row(name, form, *rates, *(threshold(curves["none"], at) - threshold(rates, at) for at in LEVELS))


def window_lengths(sets: Path, yardstick: Path) -> None:
    print_row("Window, ms", *WINDOW_LENGTHS)
    pipelines = [
        f"apply-ppdn --window-length={n} scp:{{data}}/wav.scp ark:- | {MFCC} ark:- ark:-" for n in WINDOW_LENGTHS
    ]
    for name in ("clean", "white10", "music10"):
        print_row(name, *(word_error_rate(pipeline, sets / name, yardstick, "cmn") for pipeline in pipelines))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=["shifts", "windows"])
    parser.add_argument("--sets", type=Path, default=Path("exp/sets"), help="as score.py makes them")
    parser.add_argument("--yardstick", type=Path, default=ROOT.parent / "shared", help="its data and tools")
    arguments = parser.parse_args()
    if arguments.experiment == "shifts":
        threshold_shifts(arguments.yardstick)
    else:
        window_lengths(arguments.sets, arguments.yardstick)


if __name__ == "__main__":
    main()
