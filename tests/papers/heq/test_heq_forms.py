"""Marsaglia's inverse, the polynomial form, blending and the sliding window."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.papers.heq.equalize import apply_heq
from kaldi_robust.papers.heq.sliding import SlidingHeq
from kaldi_robust.papers.heq.stats import HeqStats
from tests.papers.heq.test_heq import matrices, skewed

FORMS = [{}, {"inverse_cdf": "marsaglia"}, {"poly_order": 9}]


def mid_levels(feats):
    return (stats.rankdata(feats, axis=0) - 0.5) / len(feats)


def slid(feats, *args, cuts=(), **options):
    stream = SlidingHeq(*args, **options)
    outputs = [stream.process(part) for part in np.split(feats, cuts)]
    return np.vstack([*filter(len, outputs), stream.finish()])


@pytest.mark.parametrize("form", FORMS)
def test_unseen_frames_pass_a_normality_test_that_they_failed_before(form):
    known, feats = (
        np.log(skewed(frames, seed) + 0.5) ** 3 + skewed(frames, seed) for frames, seed in [(50_000, 0), (1000, 1)]
    )
    result = apply_heq(feats, HeqStats.estimate(known), **form)
    for before, after in zip(feats.T, result.T, strict=True):
        assert stats.shapiro(before).pvalue < 1e-10
        assert stats.kstest(after, "norm", (0, 0.2)).pvalue > 0.01
        assert form or stats.shapiro(after).pvalue > 0.01


def test_marsaglias_inverse_is_the_corrected_equation_14_and_near_the_exact_one():
    feats = skewed(201)
    u = 2 * mid_levels(feats) - 1
    result = apply_heq(feats, sigma=1, inverse_cdf="marsaglia")
    np.testing.assert_allclose(result, np.sign(u) * np.sqrt(-1.553 * np.log(1 - u**2)), atol=1e-6)
    central = np.abs(u) < 0.95
    np.testing.assert_allclose(result[central], stats.norm.ppf(mid_levels(feats))[central], rtol=0.03)


def test_the_polynomial_recovers_a_cubic_distortion():
    clean = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    grid = np.linspace(-3, 3, 6001)
    feats = np.interp(clean, grid + 0.1 * grid**2 + 0.05 * grid**3, grid)[:, None]
    error = apply_heq(feats, sigma=1, poly_order=3)[:, 0] - clean
    assert np.abs(error[np.abs(clean) < 2.5]).max() < 1e-3


def test_the_polynomial_is_the_least_squares_one_if_that_rises():
    feats = skewed(100)[:, 2:]
    line = np.polynomial.Polynomial.fit(feats[:, 0].astype(float), stats.norm.ppf(mid_levels(feats))[:, 0], 2)
    np.testing.assert_allclose(apply_heq(feats, sigma=1, poly_order=2), line(feats), atol=1e-5)


def test_the_polynomial_rises_smoothly_across_a_gap_where_a_free_fit_would_fall():
    feats = np.random.default_rng(0).normal([[-5], [5]] * 100, 0.3)
    grid = np.linspace(-9, 9, 1801)
    free = np.polynomial.Polynomial.fit(feats[:, 0], stats.norm.ppf(mid_levels(feats))[:, 0], 7)
    assert np.diff(free(grid[np.abs(grid) < 5])).min() < 0
    slopes = np.diff(apply_heq(grid[:, None], HeqStats.estimate(feats), sigma=1, poly_order=7)[:, 0])
    assert slopes.min() > 0 and np.abs(np.diff(slopes)).max() < 0.02 * slopes.max()


def test_an_outlier_does_not_spoil_the_polynomial():
    feats = skewed(2000)
    spoiled = HeqStats.estimate([feats, np.full((1, 3), 1e6)])
    assert np.abs(apply_heq(feats, spoiled, poly_order=7) - apply_heq(feats, poly_order=7)).mean() < 0.002


@pytest.mark.filterwarnings("ignore:.*by their own histogram")
@pytest.mark.parametrize("safeguards", [False, True])
@given(matrices, st.integers(0, 15), st.booleans(), st.booleans(), st.booleans())
def test_every_form_is_finite_and_keeps_the_order(safeguards, feats, order, blend, own, gaussian):
    feats, other = np.sort(feats, axis=0), HeqStats.estimate(feats[::2] / 2)
    target = HeqStats.estimate(np.tile(feats[::2] / 2, (500, 1))) if safeguards else other  # they ask for 500 frames
    options = {"poly_order": order, "blend": blend, "safeguards": safeguards}
    result = apply_heq(feats, None if own else other, target=None if gaussian else target, **options)
    assert np.isfinite(result).all()
    assert (np.diff(result.astype(float), axis=0) >= -1e-6 * np.abs(result).max(axis=0)).all()


@pytest.mark.parametrize("gaussian", [True, False])
def test_blending_mixes_the_two_distributions_by_their_frames(gaussian):
    wide, feats, target = skewed(20_000), skewed(60, 1).round(1), stats.expon.ppf((np.arange(9999) + 0.5) / 9999)
    prior = (wide[:, None] < feats).mean(axis=0)
    options = {"sigma": 1} if gaussian else {"target": HeqStats.estimate(np.tile(target[:, None], 3))}
    result = apply_heq(feats, HeqStats.estimate(wide), blend=True, prior_frames=40, **options)
    levels = (stats.norm if gaussian else stats.expon).cdf(result)
    np.testing.assert_allclose(levels, 0.6 * mid_levels(feats) + 0.4 * prior, atol=1e-3)


def test_without_statistics_blending_leans_toward_mean_and_variance_normalisation():
    feats = skewed(200)
    standard = stats.zscore(feats)
    result = apply_heq(feats, sigma=1, blend=True, prior_frames=600)
    expected = 0.25 * mid_levels(feats) + 0.75 * stats.norm.cdf(standard)
    np.testing.assert_allclose(stats.norm.cdf(result), expected, atol=3e-3)


def test_blending_brings_a_short_utterance_nearer_the_true_map():
    feats, wide = skewed(30, 5), HeqStats.estimate(skewed(3000))
    truth = stats.norm.ppf(stats.gamma.cdf(feats, [1, 2, 9]), scale=0.2)
    assert np.abs(apply_heq(feats, wide, blend=True) - truth).mean() < np.abs(apply_heq(feats) - truth).mean() / 3


@given(
    arrays(np.float32, st.tuples(st.integers(1, 90), st.just(2)), elements=st.integers(-9, 9), fill=st.nothing()),
    st.integers(1, 50),
    st.integers(1, 60),
    st.data(),
)
def test_the_sliding_window_equals_its_twin_however_it_is_cut(feats, window, least, data):
    ahead = data.draw(st.integers(0, window - 1))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(feats)), max_size=6)))
    expected = []
    for t in range(len(feats)):
        stop = min(max(t + 1 + ahead, min(least, window)), len(feats))
        start = max(stop - window, 0)
        expected.append(stats.norm.ppf(mid_levels(feats[start:stop])[t - start], scale=0.2))
    result = slid(feats, cuts=cuts, window=window, min_window=least, lookahead=ahead)
    np.testing.assert_allclose(result, expected, atol=1e-6)


def test_frames_come_out_as_soon_as_their_windows_are_complete():
    stream = SlidingHeq(window=10, min_window=4, lookahead=2)
    assert [len(stream.process(frame[None])) for frame in skewed(6)] == [0, 0, 0, 2, 1, 1]
    assert (len(stream.finish()), len(stream.finish())) == (2, 0)


def test_the_window_carries_on_into_the_next_utterance():
    feats, stream = skewed(300), SlidingHeq(window=120)
    stream.process(feats[:150])
    stream.finish()
    np.testing.assert_array_equal(stream.process(feats[150:]), slid(feats, window=120)[150:])


@pytest.mark.parametrize("options", [{"inverse_cdf": "marsaglia"}, {"target": HeqStats.estimate(skewed(999, 2))}])
@pytest.mark.parametrize("wide", [None, HeqStats.estimate(skewed(999, 1))])
def test_a_window_over_the_whole_utterance_is_the_batch_form(wide, options):
    feats = skewed(80)
    expected = apply_heq(feats, wide, blend=wide is not None, **options)
    np.testing.assert_allclose(slid(feats, wide, **options), expected, atol=1e-4)


def test_the_window_follows_a_change_of_channel():
    feats = skewed(3000) + np.repeat([0, 50], 1500)[:, None]
    assert np.abs(slid(feats, window=300)[1800:].mean(axis=0)).max() < 0.02 < apply_heq(feats)[1800:].mean() / 5


def test_a_bad_chunk_leaves_the_stream_as_it_was():
    feats, stream = skewed(200), SlidingHeq()
    stream.process(feats[:50])
    for bad, message in [(np.ones((3, 2)), "2 dimensions but earlier ones have 3"), (feats * np.nan, "is nan")]:
        with pytest.raises(InputError, match=message):
            stream.process(bad)
    np.testing.assert_array_equal(stream.process(feats[50:]), slid(feats))


def test_impossible_settings_are_refused():
    three = HeqStats.estimate(skewed(9))
    with pytest.raises(OptionError, match="which target replaces"):
        apply_heq(skewed(9), target=three, inverse_cdf="marsaglia")
    with pytest.raises(OptionError, match="outside window=5"):
        SlidingHeq(window=5, lookahead=5)
    with pytest.raises(OptionError, match="at least one frame"):
        SlidingHeq(window=0)
    with pytest.raises(InputError, match="2 dimensions but the target has 3"):
        SlidingHeq(target=three).process(np.ones((4, 2)))
