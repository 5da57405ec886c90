"""VTS and the parts that the clean model is trained with, on data whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import kaldi_robust as kr
from kaldi_robust.front_end.clean.bands import BandAnalysis
from kaldi_robust.front_end.clean.vts import Noise, VtsModel, compensate, expand, loud_level
from kaldi_robust.models.gmm import DiagGmm, moments
from kaldi_robust.models.gmm_training import posteriors, train_gmm
from kaldi_robust.models.network import Network, Trainer, orthogonalized
from kaldi_robust.simulate.mel_powers import Degrader
from tests.support import read_sentence, speech


def draw(gmm, count, rng):
    chosen = rng.choice(len(gmm.weights), count, p=gmm.weights)
    return rng.normal(gmm.means[chosen], np.sqrt(gmm.variances[chosen])).astype(np.float32)


@given(seed=st.integers(0, 99))
def test_posteriors_match_scipy(seed):
    rng = np.random.default_rng(seed)
    weights, means, variances = rng.dirichlet(np.ones(5)), rng.normal(size=(5, 3)), rng.uniform(0.3, 2, (5, 3))
    frames = rng.normal(size=(9, 3))
    scores = stats.norm.logpdf(frames, means[:, None], np.sqrt(variances[:, None])).sum(axis=2)
    expected = special.softmax(scores + np.log(weights)[:, None], axis=0)
    np.testing.assert_allclose(posteriors(moments(frames), weights, means, variances), expected, atol=1e-5)


def test_training_finds_a_known_mixture():
    rng = np.random.default_rng(1)
    truth = DiagGmm([0.3, 0.7], [[-4, 10], [4, 12]], [[1, 0.5], [2, 1]])
    frames = draw(truth, 5000, rng)
    assert train_gmm(frames, 8, rng).log_likelihoods(frames).mean() == pytest.approx(
        truth.log_likelihoods(frames).mean(), abs=0.05
    )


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


def test_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    network, inputs, targets = Network.random([4, 6, 5, 2], rng), rng.normal(size=(30, 4)), rng.normal(size=(30, 2))
    network.layers = [layer + rng.normal(0, 0.1, layer.shape) for layer in network.layers]
    for layer, gradient in zip(network.layers, network.gradients(inputs, targets), strict=True):
        for index in np.ndindex(layer.shape):
            losses = []
            for step in (1e-6, -2e-6):
                layer[index] += step
                losses.append(0.5 * np.square(network(inputs) - targets).sum() / len(inputs))
            layer[index] += 1e-6
            assert gradient[index] == pytest.approx((losses[0] - losses[1]) / 2e-6, abs=1e-6)


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_orthogonalising_evens_out_the_singular_values(shape):
    values = np.linalg.svd(orthogonalized(np.random.default_rng(0).normal(size=shape)), compute_uv=False)
    assert values.min() > 0.6 and values.max() < 1.3


def test_a_network_learns_a_function_that_no_linear_map_gives():
    rng = np.random.default_rng(0)
    trainer, inputs = Trainer(Network.random([2, 16, 1], rng)), rng.standard_normal((500, 2), np.float32)
    targets = np.abs(inputs[:, :1] - inputs[:, 1:])
    for step in range(200):
        trainer.step(inputs, targets, 0.02 * (1 - step / 200))
    assert np.square(trainer.network(inputs) - targets).mean() < 0.02 * targets.var()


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
