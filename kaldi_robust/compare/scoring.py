"""Errors, and how sure a change in their rate is."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import kaldialign
import numpy as np

from kaldi_robust.arrays import Array

_APOSTROPHES = "'\u2019\u02bc"
_DRAWS = 4000
CONFIDENCE = 95


def tokens(text: str, characters: bool) -> list[str]:
    """Without case or punctuation. An apostrophe joins its neighbours, and any other mark parts them."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    bare = "".join(" " if unicodedata.category(c)[0] == "P" else c for c in folded if c not in _APOSTROPHES)
    return [c for c in bare if not c.isspace()] if characters else bare.split()


def aligned(reference: Sequence[str], heard: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs with the fewest errors, in which an empty string stands for a token that is missing."""
    return list(kaldialign.align(reference, heard, ""))


def count_errors(reference: Sequence[str], heard: Sequence[str]) -> int:
    return sum(said != word for said, word in aligned(reference, heard))


def change_interval(differences: Array, lengths: Array) -> tuple[float, float]:
    """For the change in the error rate, in points, from each utterance's change in errors and its length.

    Bisani and Ney, "Bootstrap Estimates for Confidence Intervals in ASR Performance Evaluation": both systems are
    scored on the same resampled utterances, so what makes an utterance hard for both cancels.
    """
    rng = np.random.default_rng(0)
    draws = (rng.integers(len(lengths), size=len(lengths)) for _ in range(_DRAWS))
    changes = [100 * differences[drawn].sum() / max(lengths[drawn].sum(), 1) for drawn in draws]
    low, high = np.percentile(changes, [50 - CONFIDENCE / 2, 50 + CONFIDENCE / 2])
    return float(low), float(high)


class Score(NamedTuple):
    """A front end's result on one set or several, in percent."""

    errors: int
    length: int
    change: float
    low: float
    high: float

    @classmethod
    def of(cls, errors: Array, plain: Array, lengths: Array) -> Score:
        """The first two are (sets, utterances). An utterance's copies are not independent, so they move as one."""
        differences, lengths = (errors - plain).sum(axis=0), len(errors) * lengths
        interval = change_interval(differences, lengths) if differences.any() else (0.0, 0.0)
        return cls(int(errors.sum()), int(lengths.sum()), float(100 * differences.sum() / lengths.sum()), *interval)

    @property
    def rate(self) -> float:
        return 100 * self.errors / self.length
