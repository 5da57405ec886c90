"""Classify the demo's vowels under each method, print the accuracies, and draw them in OUT_DIR/demo.png.

Usage: report.py OUT_DIR
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from classifiers import Classifier
from labelled import middles, read_features, read_spans
from matplotlib.figure import Figure
from synthesise import CONDITIONS, NOISY_SNR, SHORT_TRACT, TEST_VOICES, TRAINING_VOICES, VOWELS

from kaldi_robust.arrays import Array


class Row(NamedTuple):
    title: str
    archive: str
    normalize: str


BASELINES = [
    Row("MFCC", "mfcc", "none"),
    Row("MFCC + CMN", "mfcc", "CMN"),
    Row("MFCC + CMVN", "mfcc", "CMVN"),
    Row("MLPCC + CMN", "mlpcc", "CMN"),
]
METHODS = [
    Row("Channel equalisation", "channel", "none"),
    Row("Histogram equalisation", "heq", "none"),
    Row("Power normalisation + CMN", "ppdn", "CMN"),
    Row("Pole normalisation + CMN", "poles", "CMN"),
    Row("Band-pass warp + CMN", "warp", "CMN"),
]
MEANINGS = {
    "clean": "no mismatch",
    "noise": f"white noise at {NOISY_SNR} dB",
    "channel": "a tilted telephone band",
    "tract": f"a vocal tract {1 - SHORT_TRACT:.0%} shorter",
}
PANELS = [(BASELINES[0], "channel"), (METHODS[1], "channel"), (BASELINES[1], "tract"), (METHODS[4], "tract")]


def print_table(accuracy: dict[Row, list[float]]) -> None:
    for heading, rows in (("Baselines", BASELINES), ("Methods", METHODS)):
        print(f"\n{heading:<28}" + "".join(f"{name:>9}" for name in CONDITIONS))
        for row in rows:
            print(f"  {row.title:<26}" + "".join(f"{value:9.1f}" for value in accuracy[row]))
    print("\n" + "\n".join(f"{name:>9}: {MEANINGS[name]}" for name in CONDITIONS[1:]))
    print(
        "\nThe two equalisations start from MFCC, pole normalisation from MLPCC + CMN, and the others from MFCC + CMN."
        "\nCMN subtracts each speaker's mean, and CMVN also divides by the deviation."
    )


def draw(path: Path, accuracy: dict[Row, list[float]], points: dict[Row, Array], labels: Array, sets: Array) -> None:
    """The table as a heat map, and for some of its cells where the test vowels fall among the training vowels."""
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    figure.suptitle("Synthetic vowels, classified by a model of clean training voices")
    left, right = figure.subfigures(1, 2, width_ratios=[1, 1.1])
    table, values = left.subplots(), np.array(list(accuracy.values()))
    table.imshow(values, cmap="Blues", vmin=0, vmax=100, aspect="auto")
    table.set_xticks(range(len(CONDITIONS)), CONDITIONS)
    table.set_yticks(range(len(accuracy)), [row.title for row in accuracy])
    table.axhline(len(BASELINES) - 0.5, color="white", linewidth=5)
    table.set_title("Percent correct: baselines, then methods", fontsize=10)
    for (y, x), value in np.ndenumerate(values):
        table.text(x, y, f"{value:.0f}", ha="center", va="center", color="white" if value > 55 else "black")
    right.supxlabel("Names: training means. Dots: test vowels. Axes: cepstra 1 and 2.", fontsize=9)
    for axes, (row, condition) in zip(right.subplots(2, 2).flat, PANELS, strict=True):
        for number, vowel in enumerate(VOWELS):
            known, tested = (points[row][(labels == vowel) & (sets == name), 1:3] for name in ("train", condition))
            axes.scatter(*tested.T, s=7, color=f"C{number}", alpha=0.7, linewidths=0)
            box = {"facecolor": "white", "edgecolor": f"C{number}", "boxstyle": "round,pad=0.15", "alpha": 0.85}
            axes.text(*known.mean(axis=0), vowel, ha="center", va="center", fontsize=7, bbox=box)
            axes.update_datalim(known)
        axes.set(xticks=[], yticks=[])
        axes.set_title(f"{row.title}\n{MEANINGS[condition]}", fontsize=9)
    figure.savefig(path, dpi=90)


def main(folder: Path) -> None:
    spans = read_spans(folder / "data/vowels.ctm")
    labels, sets = np.array([(span.vowel, span.key.partition("-")[0]) for span in spans]).T
    points, accuracy = {}, {}
    for row in BASELINES + METHODS:
        x = points[row] = middles(read_features(folder / f"methods/{row.archive}.ark", row.normalize), spans)
        correct = Classifier("MXL-3", x[sets == "train"], labels[sets == "train"])(x) == labels
        accuracy[row] = [100 * correct[sets == name].mean() for name in CONDITIONS]
    print(
        f"\nPercent correct of {np.count_nonzero(sets == 'clean')} vowels by {TEST_VOICES} voices, for a classifier "
        f"trained on {TRAINING_VOICES} others. Chance is {100 / len(VOWELS):.0f}."
    )
    print_table(accuracy)
    draw(folder / "demo.png", accuracy, points, labels, sets)
    print(
        "\nThis speech is synthetic: the table shows what each method does, not how much it gains on real speech."
        "\nFor word error rates on real speech, start at README.md and docs/yardstick.md."
        f"\n\nPicture: {folder / 'demo.png'}\nCommands and their logs: {folder / 'methods'}"
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
