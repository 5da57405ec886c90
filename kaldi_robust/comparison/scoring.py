"""Errors, and how sure a change in their rate is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from kaldi_robust.arrays import Array

CONFIDENCE = 95
LEAST_UTTERANCES = 10
"""With fewer, a bootstrap's intervals are far too narrow."""

_DRAWS = 4000
_RUNAWAY_INSERTIONS, _RUNAWAY_REPEATS = 10, 8


def aligned(reference: Sequence[str], heard: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Pairs with the fewest errors, in which an empty string stands for a token that is missing.

    RapidFuzz splits long lines by Hirschberg's method, so memory grows in line with them.
    """
    numbers: dict[str, int] = {}
    coded = [[numbers.setdefault(token, len(numbers)) for token in side] for side in (reference, heard)]
    for _, start, stop, other_start, other_stop in Levenshtein.opcodes(coded[0], coded[1]).as_list():
        blanks = [""] * max(stop - start, other_stop - other_start)
        yield from zip(reference[start:stop] or blanks, heard[other_start:other_stop] or blanks, strict=True)


def _triples(tokens: Sequence[str]) -> Counter[tuple[str, ...]]:
    return Counter(zip(tokens, tokens[1:], tokens[2:], strict=False))


class Errors(NamedTuple):
    """Of one utterance."""

    insertions: int
    deletions: int
    substitutions: int
    runaway: bool
    """The recogniser added as much as was said, or went round in a loop."""

    @classmethod
    def of(cls, reference: Sequence[str], heard: Sequence[str]) -> Errors:
        kinds = Counter(
            0 if not said else 1 if not got else 2 for said, got in aligned(reference, heard) if said != got
        )
        runaway = kinds[0] >= _RUNAWAY_INSERTIONS and (
            kinds[0] >= len(reference)
            or max((_triples(heard) - _triples(reference)).values(), default=0) >= max(_RUNAWAY_REPEATS, kinds[0] / 40)
        )
        return cls(kinds[0], kinds[1], kinds[2], runaway)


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
    """A front end's result on one set or several, in percent. With too few utterances, the interval is NaN."""

    errors: int
    length: int
    change: float
    low: float
    high: float

    @classmethod
    def of(cls, errors: Array, plain: Array, lengths: Array) -> Score:
        """The first two are (sets, utterances). An utterance's copies are not independent, so they move as one."""
        differences, lengths = (errors - plain).sum(axis=0), len(errors) * lengths
        interval = (np.nan, np.nan)
        if len(lengths) >= LEAST_UTTERANCES:
            interval = change_interval(differences, lengths) if differences.any() else (0.0, 0.0)
        return cls(int(errors.sum()), int(lengths.sum()), float(100 * differences.sum() / lengths.sum()), *interval)

    @property
    def rate(self) -> float:
        return 100 * self.errors / self.length
