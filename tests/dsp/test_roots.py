import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from kaldi_robust.dsp.lpc import levinson_durbin
from kaldi_robust.dsp.roots import roots
from kaldi_robust.papers.poles.polar import Poles, by_frame, find_poles, predictor
from tests.predictors import an4_autocorrelations, as_blocks
from tests.support import needs_shared


def roots_of(polynomials):
    re, im = roots(as_blocks(polynomials))
    return by_frame(re + 1j * im, len(np.atleast_2d(polynomials)))


def mismatch(found, expected):
    """The largest distance when each root is paired with one other."""
    distances = np.abs(found[:, None] - expected)
    return distances[linear_sum_assignment(distances)].max()


def polynomial(pairs, reals):
    return np.poly([*pairs, *np.conj(pairs), *reals]).real


@needs_shared
def test_roots_match_numpy_on_every_frame_of_an4():
    lags = an4_autocorrelations()
    blocks = levinson_durbin(as_blocks(lags))[0]
    lpc = by_frame(blocks, len(lags))
    assert max(mismatch(found, np.roots(a)) for found, a in zip(roots_of(lpc), lpc, strict=True)) < 1e-9
    np.testing.assert_allclose(predictor(find_poles(blocks)), blocks, rtol=0, atol=1e-9)


@given(pairs=st.integers(0, 12), reals=st.integers(1, 5), seed=st.integers(0, 999))
def test_roots_match_numpy(pairs, reals, seed):
    rng = np.random.default_rng(seed)
    angles = np.pi * (np.arange(pairs) + rng.uniform(0.2, 0.8, (20, pairs))) / max(pairs, 1)
    upper = rng.uniform(0.3, 1.1, angles.shape) * np.exp(1j * angles)
    real = 2 * (np.arange(reals) + rng.uniform(0.1, 0.9, (20, reals))) / reals - 1
    lpc = np.array([polynomial(*parts) for parts in zip(upper, real, strict=True)])
    assert max(mismatch(found, np.roots(a)) for found, a in zip(roots_of(lpc), lpc, strict=True)) < 1e-8
    np.testing.assert_allclose(by_frame(predictor(find_poles(as_blocks(lpc))), 20), lpc, atol=1e-8)


@given(
    radius=st.floats(0.2, 0.98),
    angle=st.sampled_from([0, 0.7, 1.5, 2.4, np.pi]),
    size=st.integers(2, 4),
    spacing=st.sampled_from([0, 1e-9, 1e-6, 1e-4, 1e-3]),
)
def test_clustered_roots_are_as_exact_as_their_condition_allows(radius, angle, size, spacing):
    cluster = (radius - spacing * np.arange(size)) * np.exp(1j * angle)
    lpc = polynomial([0.6j], cluster.real) if angle in (0, np.pi) else polynomial(cluster, [0.1])
    (found,) = roots_of(lpc)
    blur = 20 * 1e-15 ** (1 / size)  # rounding the coefficients alone moves a root of multiplicity m by eps**(1/m)
    assert mismatch(found, np.roots(lpc)) < blur
    assert np.abs(np.polyval(lpc, found)).max() < 1e-12
    np.testing.assert_allclose(predictor(find_poles(as_blocks(lpc)))[0, :, 0], lpc, atol=blur * np.abs(lpc).max())


@pytest.mark.parametrize(
    "lpc", [[1, 0, 0, 0], [1, -0.5, 0, 0], [1, 0, 0.81, 0], [1, 0, 0, 0, -1], [1, 0.3], [1, 0, 0, 1e-30], [1, -30, 200]]
)
def test_special_polynomials(lpc):
    assert mismatch(roots_of(lpc)[0], np.roots(lpc)) < 1e-7


def test_a_frame_does_not_depend_on_its_neighbours():
    lpc = polynomial([0.9j, 0.5 + 0.5j], [0.3])
    np.testing.assert_array_equal(roots_of([lpc, np.poly([0.7] * 5)])[0], roots_of(lpc)[0])


def test_pairs_rise_by_angle_and_real_poles_stand_apart():
    angles, radii = np.array([2.5, 0.3, 1.0]), np.array([0.95, 0.4, 0.8])
    poles = find_poles(as_blocks(polynomial(radii * np.exp(1j * angles), [0.7, -0.2, 0.1])))
    np.testing.assert_allclose(poles.angles[0, :, 0], [0.3, 1, 2.5, np.pi])
    np.testing.assert_allclose(poles.radii[0, :, 0], [0.4, 0.8, 0.95, 0])
    np.testing.assert_allclose(np.sort(poles.reals[0, :, 0]), [-0.2, *[0] * 6, 0.1, 0.7])


def test_poles_of_the_wrong_shape_never_reach_the_kernel():
    with pytest.raises(ValueError, match="pairs of shape"):
        predictor(Poles(*np.zeros((2, 1, 2, 16)), np.zeros((1, 11, 16))))
