import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.comparison.scoring import Errors, Score, aligned, change_interval
from tests.support import ROOT

words = st.lists(st.sampled_from("abcd"), max_size=8)


@given(words, words)
def test_errors_are_the_edit_distance(reference, hypothesis):
    row = list(range(len(hypothesis) + 1))
    for i, word in enumerate(reference, 1):
        above, row = row, [i]
        for j, other in enumerate(hypothesis, 1):
            row.append(min(above[j] + 1, row[-1] + 1, above[j - 1] + (word != other)))
    insertions, deletions, substitutions, _ = Errors.of(reference, hypothesis)
    assert insertions + deletions + substitutions == row[-1]
    assert insertions - deletions == len(hypothesis) - len(reference)
    pairs = list(aligned(reference, hypothesis))
    assert [[pair[side] for pair in pairs if pair[side]] for side in (0, 1)] == [reference, hypothesis]


def test_a_line_of_30000_words_is_scored_in_little_memory():
    code = """
import random
from kaldi_robust.comparison.scoring import Errors
reference = [str(random.randrange(3000)) for _ in range(30000)]
print(Errors.of(reference, [word if n % 5 else "x" for n, word in enumerate(reference)])[2])
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))"""
    substitutions, kilobytes = map(int, subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).split())
    assert substitutions == 6000 and kilobytes < 150_000


def test_a_runaway_is_a_loop_or_as_much_again():
    reference = [str(n) for n in range(300)]
    assert Errors.of(reference, reference + ["thank", "you"] * 20).runaway
    assert not Errors.of(reference, reference + [f"x{n}" for n in range(40)]).runaway
    assert Errors.of(reference[:5], reference[:5] + reference[100:112]).runaway


def test_the_interval_is_that_of_the_normal_approximation():
    differences = np.random.default_rng(1).integers(-3, 3, 400)
    half = 1.96 * differences.std() / 20
    expected = 10 * (differences.mean() - half), 10 * (differences.mean() + half)
    assert change_interval(differences, np.full(400, 10)) == pytest.approx(expected, abs=0.12)


def test_copies_of_a_set_do_not_narrow_the_interval():
    errors, plain = np.random.default_rng(0).integers(0, 5, (2, 1, 30))
    once, thrice = (Score.of(errors.repeat(n, 0), plain.repeat(n, 0), np.full(30, 8)) for n in (1, 3))
    assert thrice[2:] == pytest.approx(once[2:]) and thrice.rate == pytest.approx(100 * errors.sum() / 240)
