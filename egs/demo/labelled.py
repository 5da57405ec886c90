"""The demo's features, with the vowel that each stretch of frames holds."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

import kaldi_robust as kr
from kaldi_robust.arrays import Array


class Span(NamedTuple):
    key: str
    vowel: str
    start: int
    stop: int


def read_spans(ctm: Path) -> list[Span]:
    """In frames of 10 ms. A frame's centre lies about one frame after its start."""
    rows = map(str.split, ctm.read_text().splitlines())
    return [
        Span(key, vowel, round(100 * float(start)) - 1, round(100 * (float(start) + float(duration))) - 1)
        for key, _, start, duration, vowel in rows
    ]


def read_features(archive: Path, normalize: str) -> dict[str, Array]:
    """`normalise` is "none", or "CMN" or "CMVN" for what Kaldi's apply-cmvn would do to each speaker."""
    feats = dict(kr.read_matrices(f"ark:{archive}"))
    if normalize == "none":
        return feats
    speaker_of, stats = {key: key.rpartition("-")[0] for key in feats}, dict[str, Array]()
    for key, matrix in feats.items():
        stats[speaker_of[key]] = stats.get(speaker_of[key], 0) + kr.cmvn_stats(matrix)
    return {key: kr.apply_cmvn(x, stats[speaker_of[key]], norm_vars=normalize == "CMVN") for key, x in feats.items()}


def middles(feats: dict[str, Array], spans: list[Span]) -> Array:
    """One row for each vowel: the mean of its middle third."""
    return np.array([feats[key][a + (b - a) // 3 : b - (b - a) // 3].mean(axis=0) for key, _, a, b in spans])
