"""A warp that cannot be trusted is not given, and a right one is given unchanged."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter, resample_poly, sosfilt

import kaldi_robust as kr
from kaldi_robust.dsp.warping import WARP_TYPES, neutral_warp
from kaldi_robust.io.tables.warps import read_warps
from kaldi_robust.models.gmm import DiagGmm
from kaldi_robust.models.gmm_training import train_gmm
from kaldi_robust.papers.warp import checks
from kaldi_robust.papers.warp.search import SearchOptions, search_warp
from tests.kaldi_models import random_gmm
from tests.predictors import vowels
from tests.support import SHARED, needs_shared, real_speaker, run, wav_bytes

UBM = SHARED / "data/kaldi/cmn/final.dubm"
BPT = kr.Mfcc(use_energy=False, warp_type="bpt")


@cache
def vowel_ubm(norm_means=True, norm_vars=False):
    feats = BPT(vowels(count=60))
    if norm_means:
        feats = kr.apply_cmvn(feats, kr.cmvn_stats(feats), norm_vars=norm_vars)
    return train_gmm(kr.add_deltas(feats), 8, np.random.default_rng(0))


def refused(cause, model, extractor, signals, **options):
    """Check that the warp is neutral for that cause alone, and return the estimate."""
    with pytest.warns(kr.InputWarning, match=f"no warp is given, since .*{cause}") as caught:
        found = kr.estimate_warp(model, extractor, signals, full_scale=32768, **options)
    assert (found.warp, found.gain, len(caught)) == (neutral_warp(extractor.warp_type), 0, 1)
    return found


def in_white_noise(signals, snr):
    rng = np.random.default_rng(0)
    return {key: x + rng.normal(0, x.std() * 10 ** (-snr / 20), len(x)) for key, x in signals.items()}


@pytest.mark.parametrize("options", [{}, {"search": "paper", "jacobian": False}, {"search": "grid", "grid_points": 9}])
@pytest.mark.parametrize("warp_type", WARP_TYPES)
def test_another_vocal_tract_gets_the_unchecked_warp(warp_type, options):
    arguments = vowel_ubm(), kr.Mfcc(use_energy=False, warp_type=warp_type), {"a": vowels(1, scale=1.1)}
    checked = kr.estimate_warp(*arguments, **options)
    unchecked = kr.estimate_warp(*arguments, check_warps=False, **options)
    assert checked.warp == unchecked.warp != neutral_warp(warp_type) and checked.gain == unchecked.gain
    np.testing.assert_array_equal(checked.path, unchecked.path)


@pytest.mark.parametrize("warp_type", WARP_TYPES)
def test_the_edge_of_the_grid_gives_no_warp(warp_type):
    extractor = kr.Mfcc(use_energy=False, warp_type=warp_type)
    grid = {"search": "grid", "grid_range": 0.02, "grid_points": 3}
    found = refused("the grid's edge", vowel_ubm(), extractor, {"a": vowels(1, scale=1.15)}, **grid)
    assert len(found.path) == 3 ** len(found.warp)


@given(
    st.sampled_from(WARP_TYPES), st.sampled_from(["nelder-mead", "paper"]), st.integers(4, 60), st.sampled_from([-1, 1])
)
def test_a_score_without_a_peak_is_known_however_early_the_search_stops(warp_type, search, evaluations, sign):
    extractor = kr.Mfcc(warp_type=warp_type)
    options = SearchOptions(search=search, max_evaluations=evaluations)
    neutral = neutral_warp(warp_type)[0]

    def slope(warped):
        return sign * (warped.warp_parameters[0] - neutral)

    def hill(warped):
        return -np.square(np.subtract(warped.warp_parameters, neutral_warp(warp_type)) - 0.1 * sign).sum()

    runaway = search_warp(slope, extractor, options)
    assert runaway.gain == 0 or "on a bound" in checks.on_bound(slope, extractor, runaway)
    assert not checks.on_bound(hill, extractor, search_warp(hill, extractor, options))


@given(st.floats(0.6, 1.6), st.sampled_from([8000, 16000, 44100]))
def test_an_even_scaling_is_a_vocal_tract_and_its_fifth_power_may_not_be(factor, rate):
    for warp_type in ("linear", "kaldi"):
        extractor = kr.Mfcc(warp_type=warp_type, sample_frequency=rate)
        assert not checks.no_vocal_tract(extractor, (factor,))
        assert bool(checks.no_vocal_tract(extractor, (factor**5,))) == (not 0.5 < factor**5 < 2)


def test_a_band_pass_warp_must_move_the_formants_alike():
    assert not checks.no_vocal_tract(BPT, (0.6, 1.5))  # a small child's
    assert "by 0.90 to" in checks.no_vocal_tract(BPT, (-0.999, 0.45))  # the slope at 0 is k (1 - alpha)


def test_too_few_frames_give_no_warp():
    found = refused("49 frames are too few", vowel_ubm(), BPT, {"a": vowels(1, scale=1.1)[: 400 + 48 * 160]})
    assert not len(found.path)


@given(st.integers(0, 999), st.floats(0, 0.98), st.sampled_from([0.6, 30, 3000]), st.booleans())
def test_steady_noise_gives_no_warp(seed, pole, level, jacobian):
    noise = lfilter([1 - pole], [1, -pole], np.random.default_rng(seed).normal(0, level, 64000))
    refused("silence or steady noise", vowel_ubm(), BPT, {"a": noise}, jacobian=jacobian)


@pytest.mark.parametrize(
    ("trained", "extractor", "options", "cause"),
    [
        ({}, kr.Plp(warp_type="bpt"), {}, "times as widely"),
        ({}, BPT, {"norm_vars": True}, "times as widely"),
        ({"norm_vars": True}, BPT, {}, "times as widely"),
        ({}, BPT, {"norm_means": False}, "give norm_means=True"),
        ({"norm_means": False}, BPT, {}, "give norm_means=False"),
    ],
)
def test_a_model_of_other_features_gives_no_warp(trained, extractor, options, cause):
    signals = {"a": vowels(1, scale=1.1)}
    refused(cause, vowel_ubm(**trained), extractor, signals, **options)
    assert kr.estimate_warp(vowel_ubm(**trained), BPT, signals, **trained).gain > 0.1


def test_a_models_moments_are_those_of_its_samples():
    gmm = DiagGmm(*random_gmm(0, 4, 3))
    rng = np.random.default_rng(0)
    drawn = rng.choice(3, 200000, p=gmm.weights)
    samples = rng.normal(gmm.means[drawn], np.sqrt(gmm.variances[drawn]))
    np.testing.assert_allclose(checks.model_moments(gmm), [samples.mean(axis=0), samples.std(axis=0)], atol=0.02)


@pytest.mark.parametrize(
    ("likelihood", "jacobian", "cause"),
    [(-1, 3, "widening"), (1, -3, "narrowing"), (2, -1, ""), (-0.1, 0.5, ""), (1, 1, "")],
)
def test_both_criteria_must_bear_a_warp_out(likelihood, jacobian, cause):
    fault = checks.fits_no_better((0.9,), likelihood, jacobian, dim=39)
    assert cause in fault and bool(fault) == bool(cause)


@needs_shared
@pytest.mark.parametrize("warp_type", ["bpt", "linear", "kaldi"])
def test_a_warp_that_fits_a_telephone_band_is_not_given(warp_type):
    band = butter(6, [300, 3400], "band", fs=16000, output="sos")
    signals = {key: sosfilt(band, samples) for key, samples in real_speaker().items()}
    refused("noise or a channel", kr.read_ubm(UBM), kr.Mfcc(use_energy=False, warp_type=warp_type), signals)


@needs_shared
def test_a_high_voice_keeps_its_warp_in_noise():
    high = {key: resample_poly(samples.astype("f"), 100, 130) for key, samples in real_speaker().items()}
    linear = kr.Mfcc(use_energy=False, warp_type="linear")
    (k,) = kr.estimate_warp(kr.read_ubm(UBM), linear, in_white_noise(high, 20), full_scale=32768).warp
    assert 0.7 < k < 0.9


@needs_shared
def test_white_noise_drives_the_search_to_its_bound_and_the_log_says_so():
    signals = in_white_noise(real_speaker(), 10)
    for key, samples in signals.items():
        Path(f"{key}.wav").write_bytes(wav_bytes(samples))
    Path("wav.scp").write_text("".join(f"{key} {key}.wav\n" for key in signals))
    Path("spk2utt").write_text(f"noisy {' '.join(signals)}\n")
    words = ["--use-energy=false", "--spk2utt=ark:spk2utt", UBM, "scp:wav.scp", "ark,t:warps"]
    run("gmm-global-est-warp", "--check-warps=false", *words)
    assert read_warps("ark:warps", "bpt")["noisy"][0] < -0.98
    log = run("gmm-global-est-warp", *words).log
    assert read_warps("ark:warps", "bpt") == {"noisy": (0, 1)}
    assert "noisy: no warp is given" in log and "on a bound" in log
    assert "every warp is neutral" in log and "apply the warps" not in log
