import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.errors import InputError, InputWarning
from kaldi_robust.papers.heq.equalize import apply_heq
from kaldi_robust.papers.heq.pca import estimate_pca, transform_feats


def correlated(frames=2000, dim=5, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.gamma(2, size=(frames, dim)) @ rng.standard_normal((dim, dim))).astype(np.float32)


@given(st.integers(0, 1000), st.integers(2, 8))
def test_the_training_features_become_uncorrelated_in_falling_order(seed, dim):
    feats = apply_heq(correlated(300, dim, seed))
    result = transform_feats(feats, estimate_pca(np.split(feats, [0, 1, 100])))
    np.testing.assert_allclose(np.corrcoef(result.T), np.eye(dim), atol=1e-4)
    assert (np.diff(result.var(axis=0)) < 0).all()


def test_the_axes_are_the_singular_vectors_however_large_the_mean():
    feats = correlated() + np.float32(1e5)
    vectors = np.linalg.svd(feats - feats.mean(axis=0, dtype=float), full_matrices=False).Vh
    np.testing.assert_allclose(np.abs(estimate_pca(feats, 3) @ vectors.T), np.eye(3, 5), atol=1e-6)


def test_the_mean_and_the_variance_can_be_normalised():
    feats = correlated() + 7
    transform = estimate_pca(feats, 4, normalize_mean=True, normalize_variance=True)
    result = transform_feats(feats, transform).astype(float)
    assert transform.shape == (4, 6)
    np.testing.assert_allclose(result.T @ result / len(result), np.eye(4), atol=1e-5)


@pytest.mark.parametrize("feats", [correlated(3), correlated()[:, [0, 1, 1, 0, 0]], correlated() * [1, 1, 0, 0, 0]])
def test_a_singular_covariance_is_reported_and_not_blown_up(feats):
    with pytest.warns(InputWarning, match="singular.*dim=2"):
        transform = estimate_pca(feats, normalize_variance=True)
    np.testing.assert_allclose(transform_feats(feats, transform).std(axis=0), [1, 1, 0, 0, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimate_pca([np.empty((0, 0))]), "no frames"),
        (lambda: estimate_pca(np.ones((9, 2))), "all 9 frames are alike"),
        (lambda: estimate_pca(correlated(), 6), "exceeds the 5 dimensions"),
        (lambda: estimate_pca([correlated(), correlated(dim=4)]), "4 dimensions but earlier ones have 5"),
        (lambda: transform_feats(correlated(), np.eye(7)), "7 x 7, but features of 5 dimensions need 5 columns, or 6"),
        (lambda: transform_feats(correlated(), np.eye(5) * np.nan), "not finite"),
        (lambda: transform_feats(correlated(), np.ones(5)), "is a matrix"),
        (lambda: transform_feats(correlated(), np.eye(5) * 3e38), "overflow"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
