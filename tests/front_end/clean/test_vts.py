"""VTS, and the bands and degradations that a clean model is trained with, on data whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.front_end.clean.bands import BandAnalysis
from kaldi_robust.front_end.clean.vts import Noise, VtsModel, compensate, expand, loud_level
from kaldi_robust.models.gmm import DiagGmm
from kaldi_robust.simulate.mel_powers import Degrader
from tests.models.examples import draw
from tests.support import read_sentence, speech


@given(speech_level=st.floats(-5, 5), noise_level=st.floats(-5, 5))
def test_the_expansion_gives_the_moments_of_a_sum_of_powers(speech_level, noise_level):
    rng = np.random.default_rng(0)
    y = np.logaddexp(rng.normal(speech_level, 0.05, 20000), rng.normal(noise_level, 0.03, 20000))
    mean, variance, _ = expand(np.array(speech_level), np.array(0.05**2), Noise(noise_level, 0.03**2))
    assert (mean, variance) == (pytest.approx(y.mean(), abs=0.003), pytest.approx(y.var(), rel=0.05))


def test_a_known_channel_and_each_stretchs_noise_are_recovered():
    rng = np.random.default_rng(0)
    means = np.vstack([np.full(8, -6), rng.normal(2, 2, (15, 8))])
    gmm = DiagGmm(np.r_[0.4, np.full(15, 0.04)], means, np.full((16, 8), 0.2))
    clean, channel, levels = [draw(gmm, 900, rng) for _ in range(2)], rng.normal(10, 1, 8), (-1.5, 0.5)
    noisy = [np.logaddexp(x, rng.normal(n, 0.3, x.shape)) + channel for x, n in zip(clean, levels, strict=True)]
    estimate = compensate([y.astype(np.float32) for y in noisy], VtsModel(gmm, loud_level(draw(gmm, 9000, rng))))
    np.testing.assert_allclose(estimate.channel, channel, atol=0.15)
    for x, y, found, noise, level in zip(clean, noisy, estimate.clean, estimate.noises, levels, strict=True):
        np.testing.assert_allclose(noise.mean, level, atol=0.2)
        assert np.square(found - x).mean() < 0.03 * np.square(y - channel - x).mean()


def test_apply_vts_lowers_the_noise_floor_and_passes_empty_input():
    bands = kr.Fbank()(speech())
    model = kr.CleanModel.estimate([{"u": np.tile(read_sentence(), 4)}], kr.Fbank(), num_gaussians=8, train_steps=1)
    result = kr.apply_vts({"a": bands, "one": bands[:1], "none": np.empty((0, 0))}, model)
    assert [len(value) for value in result.values()] == [118, 1, 0]
    assert np.isfinite(result["one"]).all() and result["a"].mean(axis=1).min() < bands.mean(axis=1).min() - 1
    with pytest.raises(kr.InputError, match="13 dimensions but the clean model's bands have 23"):
        kr.apply_vts({"a": bands[:, :13]}, model)


def test_the_level_of_white_noise_is_read_off_its_bands():
    analysis = BandAnalysis(kr.Mfcc(dither=0))
    powers = np.exp(analysis.log_bands(np.random.default_rng(0).normal(0, 10, 400_000))[:, 1:])
    np.testing.assert_allclose(powers.mean(axis=0), 100 * analysis.white_powers, rtol=0.1)
    assert analysis.signal_power(powers).mean() == pytest.approx(100, rel=0.1)


def test_degradations_vary_and_stay_valid_powers():
    analysis = BandAnalysis(kr.Mfcc())
    powers = np.exp(analysis.log_bands(speech())[:, 1:])
    degrade = Degrader(analysis.for_simulation(), powers, np.random.default_rng(0))
    results = np.array([np.vstack(degrade([powers[:30], powers[30:]])) for _ in range(200)])
    assert results.dtype == np.float32 and np.isfinite(results).all() and results.min() > 0
    distortion = np.log(results / powers).std(axis=1).mean(axis=1)
    assert 0.05 < np.mean(distortion < 1e-3) < 0.2 and distortion.max() > 1
