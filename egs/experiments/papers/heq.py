"""Prasad and Zahorian: vowel classification after histogram equalisation, in percent correct.

The vowels are those of AN4's training set, labelled by the alignment of the yardstick's model.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterator

from egs.experiments.papers.bench import Bench, Row, main
from egs.experiments.vowels.tables import METHODS, SIZES, TABLES, Accuracies, argument_parser, experiment

DEFAULTS = ["--dctc=--min-fft-size=0", "--inverse-cdf=exact", "--by-speaker"]
"""What compute-dctc-feats and apply-heq --utt2spk do. Without options, the experiment is the paper's."""


def accuracies(bench: Bench, *options: str) -> Accuracies:
    """The results of the vowel experiment with those options."""

    def measure() -> list[tuple[object, float]]:
        model = bench.yardstick / "data/kaldi/cmn"
        alignments = f"ark:gunzip -c {shlex.quote(str(model / 'train.ali.gz'))} |"
        words = [bench.data("train"), model / "phones.txt", model / "final.mdl", alignments, *options]
        results = experiment(argument_parser().parse_args([str(word) for word in words]))[1]
        return list(results.items())  # JSON has no tuples as keys

    return {tuple(key): value for key, value in bench.stored(("vowels", *options), measure)}


def vowels(bench: Bench) -> Iterator[Row]:
    """The paper's tables 4.1 to 4.4. Each cell has the paper's settings, then our defaults."""
    yield ["Case", "Features", *METHODS]
    runs = accuracies(bench), accuracies(bench, *DEFAULTS)
    for condition, kind in TABLES:
        for size in SIZES:
            cells = (" / ".join(f"{run[condition, kind, size, method]:.1f}" for run in runs) for method in METHODS)
            yield [f"{condition}, {kind}" if size == SIZES[0] else "", size, *cells]


def changes(bench: Bench) -> Iterator[Row]:
    """The mismatched MXL-3 on 14 features, with one change from the paper's settings."""
    yield ["Change", *METHODS]
    runs = {
        "None": [],
        "A 512-point FFT": ["--dctc=--min-fft-size=0"],
        "DCTCs of the telephone band": ["--dctc=--low-freq=300 --high-freq=3400"],
        **{f"Tested on {name}": [f"--mismatched={bench.data(f'train-{name}')}"] for name in ("white10", "white5")},
    }
    for label, options in runs.items():
        results = accuracies(bench, *options)
        yield [label, *(results["Mismatched", "MXL-3", max(SIZES), method] for method in METHODS)]


if __name__ == "__main__":
    main(__doc__, {"vowels": vowels, "changes": changes}, kaldi=False)
