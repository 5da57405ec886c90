"""Print a diagonal UBM in Kaldi's text format, with one Gaussian for each vowel and one for the pauses.

Usage: make_ubm.py FEATS_ARK CTM

It stands in for Kaldi's steps/train_diag_ubm.sh, since the demo runs without Kaldi.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from labelled import read_features, read_spans


def main(archive: Path, ctm: Path) -> None:
    feats = read_features(archive, "CMN")
    labels = {key: np.full(len(matrix), "pause") for key, matrix in feats.items()}
    for key, vowel, start, stop in read_spans(ctm):
        if key in labels:
            labels[key][start:stop] = vowel
    frames, names = np.vstack(list(feats.values())), np.concatenate(list(labels.values()))
    groups = [frames[names == name] for name in np.unique(names)]
    precisions = 1 / np.array([group.var(axis=0) for group in groups])
    means = np.array([group.mean(axis=0) for group in groups])
    print("<DiagGMM> <WEIGHTS> [", *(len(group) / len(frames) for group in groups), "]")
    for token, matrix in (("<MEANS_INVVARS>", means * precisions), ("<INV_VARS>", precisions)):
        print(token, "[")
        np.savetxt(sys.stdout, matrix, "%.7g")
        print("]")
    print("</DiagGMM>")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
