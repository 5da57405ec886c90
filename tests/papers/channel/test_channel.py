import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import norm

import kaldi_robust as kr
from kaldi_robust.papers.channel.equalize import ChannelEq, apply_channel_eq
from kaldi_robust.papers.channel.gaussians import parts, pooled
from kaldi_robust.papers.channel.stats import SilenceStats
from tests.papers.channel.channel_data import OFFSET, SILENCE, training_stats, utterance

STATS = training_stats()
MEAN = STATS.mean[:13]
MODES = st.fixed_dictionaries(
    {"alpha": st.sampled_from(["auto", "tied", 0.7]), "silence": st.sampled_from(["detect", "first"])}
)
pytestmark = pytest.mark.filterwarnings("error")


def close(actual, expected, atol=2e-5):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)


def zeros(dither):
    return kr.Mfcc(use_energy=False, dither=dither)(np.zeros(8000, np.int16))


@pytest.mark.parametrize("alpha", [-0.9, 0, 0.5, 3.4])
def test_equation_2(alpha):
    feats = utterance(0) + OFFSET
    close(
        apply_channel_eq(feats, STATS, alpha=alpha, silence="first"), feats + alpha * (MEAN - feats[:6].mean(0)), 1e-4
    )


def test_equation_3_on_all_39_dimensions():
    feats = kr.add_deltas(utterance(0) + OFFSET)
    result = apply_channel_eq(feats, STATS, alpha=0.1, use_variance=True, dims="all", silence="first", num_frames=9)
    close(result, feats + 0.1 * STATS.variance * (STATS.mean - feats[:9].mean(0)))


def test_a_variance_that_overshoots_is_reported():
    with pytest.warns(kr.InputWarning, match="alpha=1 with use_variance adds more"):
        apply_channel_eq(utterance(0), STATS, alpha=1, use_variance=True)


@pytest.mark.parametrize("alpha", [1, "tied", "auto"])
@pytest.mark.parametrize(
    ("dims", "columns"),
    [
        ("energy", [0]),
        ("cepstra", range(1, 13)),
        ("delta-energy,delta-delta-energy", [13, 26]),
        ("delta-cepstra", range(14, 26)),
        ("delta-delta-cepstra, 0", [0, *range(27, 39)]),
        ("2:4,38", [2, 3, 4, 38]),
        ("all", range(39)),
    ],
)
def test_only_the_chosen_dimensions_move(alpha, dims, columns):
    feats = kr.add_deltas(utterance(0)) + np.float32(3)
    moved = (apply_channel_eq(feats, STATS, alpha=alpha, dims=dims) != feats).any(axis=0)
    assert np.flatnonzero(moved).tolist() == list(columns)


def test_deltas_may_be_added_before_or_after():
    feats = utterance(0) + OFFSET
    close(apply_channel_eq(kr.add_deltas(feats), STATS), kr.add_deltas(apply_channel_eq(feats, STATS)), 1e-4)


@given(st.integers(0, 999), st.sampled_from(["detect", "first"]), st.booleans())
def test_alpha_1_removes_any_constant_offset(seed, silence, causal):
    offset = np.random.default_rng(seed).uniform(-15, 15, 13).astype("f")
    plain, shifted = (ChannelEq(STATS, alpha=1, silence=silence, causal=causal) for _ in range(2))
    for feats in utterance(seed), utterance(seed + 1):
        close(shifted(feats + offset), plain(feats), 1e-4)


def test_the_estimate_accumulates_until_reset():
    first, second, equaliser = utterance(0), utterance(1) + OFFSET, ChannelEq(STATS, alpha=1, silence="first")
    equaliser(first)
    close(equaliser(second), second + MEAN - np.r_[first[:6], second[:6]].mean(0))
    close(equaliser.bias, MEAN - np.r_[first[:6], second[:6]].mean(0))
    close(equaliser.fresh()(second), second + MEAN - second[:6].mean(0))
    equaliser.reset()
    assert not equaliser.bias.size
    close(equaliser(second), second + MEAN - second[:6].mean(0))


def test_detection_averages_the_quietest_tenth_wherever_it_is():
    feats = np.tile(SILENCE + 30, (200, 1)).astype("f")
    feats[120:140] = utterance(0)[:20]
    close(apply_channel_eq(feats, STATS, alpha=1), feats + MEAN - feats[120:140].mean(0))


def likeliest_bias(feats, distortion, tied):
    """The NumPy twin of the automatic choice, for a first utterance."""
    weights, means, variances = parts(STATS.gaussians)
    means, variances = means[:, :13], np.maximum(variances, 0.6 * pooled(STATS.gaussians)[1])[:, :13]
    x, bias = feats[::4, None], 0.5 * distortion
    count = 4 * len(x)
    for _ in range(3):
        shares = softmax(np.log(weights) + norm.logpdf(x + bias, means, variances**0.5).sum(axis=2), axis=1)
        precision = shares[..., None] / variances
        own = (precision * (means - x)).sum(axis=(0, 1)) / precision.sum(axis=(0, 1))
        alpha = np.clip(np.average(own / distortion, weights=precision.sum(axis=(0, 1)) * distortion**2), 0, 1)
        bias = (count * alpha + 20 * 0.5) / (count + 20) * distortion
        bias = bias if tied else (count * own + 200 * bias) / (count + 200)
    return bias


@pytest.mark.parametrize("alpha", ["tied", "auto"])
def test_the_automatic_choice_matches_its_twin(alpha):
    feats = utterance(3) + OFFSET
    feats[:6, 1:] += OFFSET[1:]
    expected = likeliest_bias(feats, MEAN - feats[:6].mean(0), alpha == "tied")
    close(apply_channel_eq(feats, STATS, alpha=alpha, silence="first"), feats + expected, 0.01)


@pytest.mark.parametrize("alpha", ["tied", "auto"])
@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("offset", [OFFSET, 0 * OFFSET])
def test_the_automatic_choice_undoes_a_channel_and_spares_matched_speech(alpha, causal, offset):
    equaliser = ChannelEq(STATS, alpha=alpha, causal=causal)
    for seed in range(8):
        equaliser(utterance(seed) + offset)
    close(equaliser.bias, -offset, 1)


@given(MODES, st.lists(st.integers(0, 290), max_size=8))
def test_streaming_equals_the_causal_offline_form(options, cuts):
    stream, offline = ChannelEq(STATS, **options), ChannelEq(STATS, causal=True, **options)
    for feats in np.r_[zeros(1), utterance(0)], utterance(1) + OFFSET:
        chunks = [stream.process(chunk) for chunk in np.split(feats, sorted(cuts))]
        stream.end_utterance()
        np.testing.assert_array_equal(np.concatenate(chunks), offline(feats))


def test_the_causal_form_is_a_running_mean():
    feats = utterance(0)
    running = np.array([feats[: min(t + 1, 6)].mean(0) for t in range(len(feats))])
    close(apply_channel_eq(feats, STATS, alpha=1, silence="first", causal=True), feats + MEAN - running)


@pytest.mark.parametrize("silence", ["detect", "first"])
@pytest.mark.parametrize("frames", [1, 4])
def test_an_utterance_shorter_than_the_window_uses_what_it_has(silence, frames):
    feats = utterance(0)[:frames] + OFFSET
    close(apply_channel_eq(feats, STATS, alpha=1, silence=silence, safeguards=False), feats + MEAN - feats.mean(0))
    left = apply_channel_eq(feats, STATS, silence=silence, safeguards=False).mean(0) - MEAN
    assert np.linalg.norm(left) < 0.7 * np.linalg.norm(feats.mean(0) - MEAN)


def test_a_start_with_speech_misleads_position_but_not_content():
    feats = utterance(0, lead=0)
    close(apply_channel_eq(feats + OFFSET, STATS, alpha=1), feats, 1.5)
    with pytest.warns(kr.InputWarning, match="may be speech; use silence=detect"):
        assert np.abs(apply_channel_eq(feats + OFFSET, STATS, alpha=1, silence="first") - feats).max() > 20


@given(MODES, st.booleans(), st.sampled_from([0, 1]))
def test_leading_zeros_become_silence_and_change_nothing_else(options, causal, dither):
    feats, padding = utterance(0) + OFFSET, zeros(dither)
    result = apply_channel_eq(np.r_[padding, feats], STATS, causal=causal, **options)
    close(result[: len(padding)], np.tile(MEAN, (len(padding), 1)))
    # The two frames after zeros would overlap them, so they are not learnt from either.
    close(result[len(padding) + 2 :], apply_channel_eq(feats[2:], STATS, causal=causal, **options))


def test_zeros_can_be_taken_as_they_are():
    feats = np.r_[zeros(0), utterance(0)]
    close(apply_channel_eq(feats, STATS, alpha=1, replace_zeros=False), feats + MEAN - feats[0], 1e-4)


@given(MODES, st.booleans(), st.integers(1, 40), st.integers(1, 5), st.sampled_from([0, 1e-6, 1, 1e12]))
def test_degenerate_input_gives_finite_output(options, causal, frames, dim, scale):
    rng = np.random.default_rng(frames)
    stats = SilenceStats.estimate([1 + scale * rng.random((frames, dim))])
    equaliser, feats = ChannelEq(stats, dims="all", causal=causal, **options), rng.normal(5, scale, (frames, dim))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the first 6 frames")
        assert np.isfinite(equaliser(feats)).all()


def test_empty_and_refused_input_leave_the_estimate_alone():
    equaliser, other = ChannelEq(STATS), ChannelEq(STATS)
    assert equaliser(np.empty((0, 0))).size == 0
    equaliser(utterance(0)), other(utterance(0))
    for bad in utterance(1) * np.nan, kr.add_deltas(utterance(1)):
        with pytest.raises(kr.InputError):
            equaliser(bad)
    np.testing.assert_array_equal(equaliser(utterance(2)), other(utterance(2)))


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (20, {}, "20 dimensions but the silence statistics have 39, which suits 13 or 26 or 39"),
        (52, {}, "52 dimensions but the silence statistics have 39"),
        (13, {"dims": "delta-energy"}, "column 13, but the features have 13"),
        (13, {"dims": "39"}, "column 39, but the silence statistics have 39"),
        *[(13, {"dims": dims}, "dims cannot have") for dims in ("", "mfcc", "5:2", "-1", "delta-all", "energy,")],
        *[(13, {"alpha": alpha}, "alpha") for alpha in ("0,5", "best", "", np.nan, np.inf, True, None)],
    ],
)
def test_errors_name_their_cause(dim, options, message):
    with pytest.raises(kr.InputError, match=message):
        apply_channel_eq(np.ones((9, dim)), STATS, **options)
