"""Errors, and how sure a change in their rate is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from kaldi_robust.arrays import Array

CONFIDENCE = 95
LEAST_UTTERANCES = 10
"""With fewer utterances, a bootstrap's intervals are far too narrow."""

_DRAWS = 4000

# A runaway has at least this many insertions. If they are fewer than the reference's tokens, it must also loop: some
# three tokens in a row repeat at least this often, and at least once in every so many insertions.
_RUNAWAY_INSERTIONS = 10
_LOOP_REPEATS = 8
_LONGEST_LOOP = 40


def aligned(reference: Sequence[str], hypothesis: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The pairs of tokens that have the fewest errors. An empty string stands for a token that one side lacks.

    RapidFuzz splits long lines by Hirschberg's method, so memory grows in line with them.
    """
    numbers: dict[str, int] = {}

    def numbered(tokens: Sequence[str]) -> list[int]:
        return [numbers.setdefault(token, len(numbers)) for token in tokens]

    edits = Levenshtein.opcodes(numbered(reference), numbered(hypothesis))
    for _, start, stop, hypothesis_start, hypothesis_stop in edits.as_list():
        yield from zip_longest(reference[start:stop], hypothesis[hypothesis_start:hypothesis_stop], fillvalue="")


def _triples(tokens: Sequence[str]) -> Counter[tuple[str, ...]]:
    return Counter(zip(tokens, tokens[1:], tokens[2:], strict=False))


def _is_runaway(reference: Sequence[str], hypothesis: Sequence[str], insertions: int) -> bool:
    if insertions < _RUNAWAY_INSERTIONS:
        return False
    if insertions >= len(reference):
        return True
    added_triples = _triples(hypothesis) - _triples(reference)
    repeats = max(added_triples.values(), default=0)
    return repeats >= max(_LOOP_REPEATS, insertions / _LONGEST_LOOP)


class Errors(NamedTuple):
    """The errors in one utterance."""

    insertions: int
    deletions: int
    substitutions: int
    runaway: bool
    """Whether the recogniser added as much as was said, or went round in a loop."""

    @classmethod
    def of(cls, reference: Sequence[str], hypothesis: Sequence[str]) -> Errors:
        wrong = [(expected, found) for expected, found in aligned(reference, hypothesis) if expected != found]
        insertions = sum(not expected for expected, _ in wrong)
        deletions = sum(not found for _, found in wrong)
        substitutions = len(wrong) - insertions - deletions
        return cls(insertions, deletions, substitutions, _is_runaway(reference, hypothesis, insertions))


def change_interval(differences: Array, lengths: Array) -> tuple[float, float]:
    """The confidence interval of the change in the error rate, in percentage points.

    `differences` has each utterance's change in errors, and `lengths` the number of tokens in its reference.

    Bisani and Ney, "Bootstrap Estimates for Confidence Intervals in ASR Performance Evaluation": both systems are
    scored on the same resampled utterances, so what makes an utterance hard for both cancels.
    """
    rng = np.random.default_rng(0)
    draws = (rng.integers(len(lengths), size=len(lengths)) for _ in range(_DRAWS))
    changes = [100 * differences[drawn].sum() / max(lengths[drawn].sum(), 1) for drawn in draws]
    low, high = np.percentile(changes, [50 - CONFIDENCE / 2, 50 + CONFIDENCE / 2])
    return float(low), float(high)


class Score(NamedTuple):
    """A front end's result on one set or several."""

    errors: int
    length: int
    """The number of tokens in the references."""
    change: float
    """The error rate less that of plain, in percentage points."""
    low: float
    """With `high`, the confidence interval of the change. Both are NaN if there are too few utterances."""
    high: float

    @classmethod
    def of(cls, errors: Array, plain: Array, lengths: Array) -> Score:
        """The score for those `errors` against the errors of `plain`, both (sets, utterances).

        `lengths` is (utterances,). An utterance's copies in the sets are not independent, so they are drawn as one.
        """
        differences = (errors - plain).sum(axis=0)
        summed_lengths = len(errors) * lengths
        if len(lengths) < LEAST_UTTERANCES:
            low, high = np.nan, np.nan
        elif differences.any():
            low, high = change_interval(differences, summed_lengths)
        else:
            low, high = 0.0, 0.0
        length = int(summed_lengths.sum())
        change = float(100 * differences.sum() / length)
        return cls(errors=int(errors.sum()), length=length, change=change, low=low, high=high)

    @property
    def rate(self) -> float:
        """The error rate, in percent."""
        return 100 * self.errors / self.length

    @property
    def helps(self) -> bool:
        """Whether it is better than plain by more than chance would make it."""
        return self.high < 0

    @property
    def harms(self) -> bool:
        """Whether it is worse than plain by more than chance would make it."""
        return self.low > 0
