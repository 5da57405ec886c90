from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats

import kaldi_robust as kr

matrices = arrays(
    np.float32,
    array_shapes(min_dims=2, max_dims=2, max_side=20),
    elements=st.one_of(st.integers(-3, 3).map(float), st.floats(width=32, allow_nan=False, allow_infinity=False)),
)


def skewed(frames, seed=0):
    return np.random.default_rng(seed).gamma([1, 2, 9], size=(frames, 3)).astype(np.float32)


@given(matrices)
def test_a_short_utterance_maps_to_the_gaussian_quantiles_of_its_mid_ranks(feats):
    expected = stats.norm.ppf((stats.rankdata(feats, axis=0) - 0.5) / len(feats), scale=0.2)
    # Between two levels the Gaussian is interpolated, which only ties can show.
    tolerance = 1e-6 if all(len(set(column)) == len(feats) for column in feats.T) else 0.025
    np.testing.assert_allclose(kr.apply_heq(feats), expected, atol=tolerance)


@given(matrices, st.data())
def test_the_map_is_finite_and_monotonic_on_any_input(known, data):
    feats = data.draw(arrays(np.float32, (20, known.shape[1]), elements=st.floats(-(2.0**127), 2.0**127, width=32)))
    result = kr.apply_heq(np.sort(feats, axis=0), kr.HeqStats.estimate([known]), safeguards=False)
    assert np.isfinite(result).all() and (result[1:] >= result[:-1]).all()


def test_a_long_input_follows_its_exact_ranks():
    feats = skewed(400_000)
    result = kr.apply_heq(feats, kr.HeqStats.estimate(np.split(feats, 400)), sigma=1)
    assert np.abs(stats.norm.cdf(result) - stats.rankdata(feats, axis=0) / len(feats)).max() < 1e-3


def test_a_monotonic_distortion_is_undone_by_the_clean_histogram():
    clean = skewed(5000)
    restored = kr.apply_heq(np.log(np.exp(clean) + 2.0), target=kr.HeqStats.estimate([clean]))
    assert np.quantile(np.abs(restored - clean), 0.999) < 0.02


def test_the_map_has_no_steps_within_or_beyond_the_data():
    known = kr.HeqStats.estimate([np.random.default_rng(0).standard_normal((50_000, 1)).round(1)])
    steps = np.diff(kr.apply_heq(np.linspace(-8, 8, 16001)[:, None], known, sigma=1)[:, 0])
    assert steps.min() > 0 and steps.max() < 0.004


def test_merging_small_statistics_is_exact():
    feats = skewed(200).round(1)
    merged = reduce(kr.HeqStats.merge, [kr.HeqStats.estimate([part]) for part in np.split(feats, [1, 70])])
    np.testing.assert_array_equal(merged.quantiles, np.sort(feats, axis=0).T)


def test_merged_statistics_stay_bounded_and_accurate():
    parts = [skewed(2000, seed) + seed % 7 for seed in range(100)]
    merged = kr.HeqStats.merge(*map(kr.HeqStats.estimate, parts))
    assert merged.count == 200_000 and merged.quantiles.shape == (3, 256)
    for column, knots in zip(np.sort(np.vstack(parts), axis=0).T, merged.quantiles, strict=True):
        # This mixture's density jumps, and knots can place a jump only to within their own spacing.
        error = np.abs(np.searchsorted(column, knots) / merged.count - merged.levels)
        assert error.max() < np.diff(merged.levels).max() / 2


def test_a_constant_column_or_one_frame_maps_to_the_targets_median():
    target = kr.HeqStats.estimate([np.arange(101.0)[:, None]])
    for frames in (1, 7, 1000):
        np.testing.assert_allclose(kr.apply_heq(np.full((frames, 1), 4.0), target=target), 50, atol=1e-3)


def test_empty_matrices_are_passed_over():
    assert kr.HeqStats.estimate([np.empty((0, 0)), skewed(5), np.empty((0, 0))]).count == 5
    assert kr.apply_heq(np.empty((0, 3))).shape == (0, 3)
    with pytest.raises(kr.InputError, match="no frames"):
        kr.HeqStats.estimate([np.empty((0, 0))])


def test_bad_input_names_its_cause():
    three = kr.HeqStats.estimate(skewed(9))
    with pytest.raises(kr.InputError, match="frame 1, column 0 is nan"):
        kr.apply_heq([[1], [np.nan]])
    with pytest.raises(kr.InputError, match="2 dimensions but the statistics have 3"):
        kr.apply_heq(np.ones((4, 2)), three)
    with pytest.raises(kr.InputError, match="2 dimensions but the target has 3"):
        kr.apply_heq(np.ones((4, 2)), target=three)
    with pytest.raises(kr.InputError, match="3 and of 2"):
        three.merge(kr.HeqStats.estimate([np.ones((4, 2))]))
