"""Prasad and Zahorian's four tables of vowel accuracy, on any aligned Kaldi data directory.

    python -m egs.experiments.vowels.tables \\
      data/train data/lang/phones.txt exp/tri1/final.mdl 'ark:gunzip -c exp/tri1/ali.*.gz |'

The speakers are dealt into folds, and each fold is tested on classifiers trained on the others.
egs/an4/run.sh makes such a directory and model from the public corpus AN4 (https://github.com/cmusphinx/an4), and
`egs/papers/run.sh AN4 heq` runs this experiment on them.
"""

from __future__ import annotations

import argparse
import json
import shlex
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

from egs.experiments.vowels.classifiers import Classifier
from egs.experiments.vowels.corpus import dctc_features, read_vowels, tokens, vowel_names, write_telephone_copy
from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.features.cmvn import apply_cmvn
from kaldi_robust.io.models import read_model
from kaldi_robust.io.tables.maps import read_utt2spk
from kaldi_robust.papers.heq.equalize import apply_heq
from kaldi_robust.papers.heq.pca import estimate_pca, transform_feats

ARPABET_VOWELS = "AA,AE,AH,AO,AW,AY,EH,ER,EY,IH,IY,OW,OY,UH,UW"
SIZES = (5, 10, 14)
METHODS = ("Baseline", "CMVN", "HEQ", "HEQ + PCA")
TABLES = (("Matched", "MXL-3"), ("Mismatched", "MXL-1"), ("Mismatched", "MXL-2"), ("Mismatched", "MXL-3"))
FFT_SIZE = 1024
Accuracies = dict[tuple[str, str, int, str], float]


def by_group(normalize: Callable[[Array], Array], feats: Array, groups: Array) -> Array:
    result = np.empty_like(feats)
    for group in np.unique(groups):
        result[groups == group] = normalize(feats[groups == group])
    return result


def prepared(feats: Array, groups: Array, training: Array, inverse_cdf: str) -> dict[str, Array]:
    """The tokens under each method. Every group is normalised by itself, and only training tokens shape the PCA."""
    # The safeguards look for the course of speech in time, which a list of tokens does not have.
    equalised = by_group(lambda x: apply_heq(x, inverse_cdf=inverse_cdf, safeguards=False), feats, groups)
    standardised = by_group(lambda x: apply_cmvn(x, norm_vars=True), feats, groups)
    rotated = transform_feats(equalised, estimate_pca(equalised[training]))
    return dict(zip(METHODS, (feats, standardised, equalised, rotated), strict=True))


def accuracies(
    clean: Array, degraded: Array, labels: Array, speakers: Array, folds: int, by_speaker: bool, inverse_cdf: str
) -> Accuracies:
    """Percent correct by condition, classifier, size and method. The matched case trains on degraded speech."""
    names, speaker_numbers = np.unique(speakers, return_inverse=True)
    if not 2 <= folds <= len(names):
        raise InputError(f"{len(names)} speakers cannot be dealt into {folds} folds; use from 2 to one for each")
    correct: Counter[tuple[str, str, int, str]] = Counter()
    for fold, condition in product(range(folds), ("Matched", "Mismatched")):
        test = speaker_numbers % folds == fold
        feats = degraded if condition == "Matched" else np.where(test[:, None], degraded, clean)
        versions = prepared(feats, speakers if by_speaker else test, ~test, inverse_cdf)
        kinds = [kind for case, kind in TABLES if case == condition]
        for kind, size, (method, x) in product(kinds, SIZES, versions.items()):
            decisions = Classifier(kind, x[~test, :size], labels[~test])(x[test, :size])
            correct[condition, kind, size, method] += np.count_nonzero(decisions == labels[test])
    return {key: 100 * count / len(labels) for key, count in correct.items()}


def experiment(arguments: argparse.Namespace) -> tuple[str, Accuracies]:
    """A description of the vowels, and how well they are classified."""
    names = vowel_names(arguments.phones, arguments.vowels.split(","))
    aligned = read_vowels(read_model(arguments.model), arguments.alignments, names)
    utt2spk = read_utt2spk(f"ark:{arguments.data}/utt2spk")
    options = [f"--min-fft-size={FFT_SIZE}", *shlex.split(arguments.dctc)]
    options += [f"--num-ceps={max(SIZES)}", "--print-args=false"]
    clean = tokens(dctc_features(arguments.data, options), aligned)
    with tempfile.TemporaryDirectory() as folder:
        if not arguments.mismatched:
            write_telephone_copy(arguments.data, Path(folder))
        degraded = tokens(dctc_features(arguments.mismatched or Path(folder), options), aligned)
    keys = [key for key in clean if key in degraded]
    if not keys:
        raise InputError("no utterance has both audio and aligned vowels; check that the keys and frame shifts agree")
    labels, speakers = np.array([(vowel.name, utt2spk[key]) for key in keys for vowel in aligned[key].vowels]).T
    clean_rows, degraded_rows = (np.vstack([side[key] for key in keys]) for side in (clean, degraded))
    results = accuracies(
        clean_rows, degraded_rows, labels, speakers, arguments.folds, arguments.by_speaker, arguments.inverse_cdf
    )
    counts = ", ".join(f"{name} {count}" for name, count in Counter(labels.tolist()).most_common())
    return (
        f"{len(labels)} vowels of {len(set(speakers))} speakers, labelled by the model's alignment:\n{counts}",
        results,
    )


def print_tables(description: str, results: Accuracies) -> None:
    print(description)
    for condition, kind in TABLES:
        print(f"\n{condition}, {kind}\n\n| Features | {' | '.join(METHODS)} |\n" + "| --- " * (len(METHODS) + 1) + "|")
        for size in SIZES:
            print(f"| {size} | " + " | ".join(f"{results[condition, kind, size, m]:.1f}" for m in METHODS) + " |")


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="has wav.scp and utt2spk, and perhaps segments")
    parser.add_argument("phones", type=Path, help="the model's phones.txt")
    parser.add_argument("model", help="the GMM-HMM that made the alignments")
    parser.add_argument("alignments", help="an rspecifier")
    parser.add_argument("--mismatched", type=Path, help="a degraded copy of the data; by default, a telephone copy")
    parser.add_argument("--vowels", default=ARPABET_VOWELS, help="phone names, with commas between")
    parser.add_argument("--folds", type=int, default=4)
    parser.add_argument("--by-speaker", action="store_true", help="normalise each speaker, not each side as a whole")
    parser.add_argument("--inverse-cdf", choices=["marsaglia", "exact"], default="marsaglia")
    parser.add_argument("--dctc", default="", help="options of compute-dctc-feats, as in --dctc=--high-freq=4000")
    parser.add_argument("--json", action="store_true", help="print the results for a program to read")
    return parser


def main() -> None:
    arguments = argument_parser().parse_args()
    try:
        description, results = experiment(arguments)
    except InputError as error:
        sys.exit(f"ERROR: {error}")
    if arguments.json:
        print(json.dumps({"description": description, "correct": [[*key, rate] for key, rate in results.items()]}))
    else:
        print_tables(description, results)


if __name__ == "__main__":
    main()
