"""Training a mixture of Gaussians."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from kaldi_robust.models.gmm import DiagGmm, moments
from kaldi_robust.models.gmm_training import posteriors, train_gmm
from tests.models.examples import draw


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
