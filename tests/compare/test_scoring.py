import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.compare.scoring import Score, change_interval, count_errors, tokens

words = st.lists(st.sampled_from("abcd"), max_size=8)


@given(words, words)
def test_errors_are_the_edit_distance(said, heard):
    row = list(range(len(heard) + 1))
    for i, word in enumerate(said, 1):
        above, row = row, [i]
        for j, other in enumerate(heard, 1):
            row.append(min(above[j] + 1, row[-1] + 1, above[j - 1] + (word != other)))
    assert count_errors(said, heard) == row[-1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Well\u2014it\u2019s \u201cwell-known\u201d, no?", "well its well known no"),
        ("STRASSE Straße Cafe\u0301 CAFÉ", "strasse strasse café café"),
        ("¿Qué? 你好\uff0c世界。", "qué 你好 世界"),
        ("हिन्दी।", "हिन्दी"),
    ],
)
def test_case_and_punctuation_do_not_count(text, expected):
    assert tokens(text, characters=False) == expected.split()


def test_the_interval_is_that_of_the_normal_approximation():
    differences = np.random.default_rng(1).integers(-3, 3, 400)
    half = 1.96 * differences.std() / 20
    expected = 10 * (differences.mean() - half), 10 * (differences.mean() + half)
    assert change_interval(differences, np.full(400, 10)) == pytest.approx(expected, abs=0.12)


def test_copies_of_a_set_do_not_narrow_the_interval():
    errors, plain = np.random.default_rng(0).integers(0, 5, (2, 1, 30))
    once, thrice = (Score.of(errors.repeat(n, 0), plain.repeat(n, 0), np.full(30, 8)) for n in (1, 3))
    assert thrice[2:] == pytest.approx(once[2:]) and thrice.rate == pytest.approx(100 * errors.sum() / 240)
