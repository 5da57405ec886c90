import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_toeplitz

from kaldi_robust.dsp.lpc import levinson_durbin, lpc_to_cepstra
from kaldi_robust.papers.poles.polar import by_frame
from tests.predictors import an4_autocorrelations, as_blocks
from tests.support import needs_shared


def autocorrelations(order, seed):
    signals = np.random.default_rng(seed).standard_normal((2, 64, 16)).cumsum(axis=1)
    return np.fft.irfft(np.abs(np.fft.rfft(signals, 128, axis=1)) ** 2, axis=1)[:, : order + 1]


@given(order=st.integers(1, 24), seed=st.integers(0, 99))
def test_levinson_durbin_solves_the_normal_equations(order, seed):
    lags = autocorrelations(order, seed)
    lpc, errors = levinson_durbin(lags)
    for block, lane in np.ndindex(errors.shape):
        r = lags[block, :, lane]
        expected = np.r_[1, solve_toeplitz(r[:-1], -r[1:])]
        np.testing.assert_allclose(lpc[block, :, lane], expected, atol=1e-9)
        np.testing.assert_allclose(errors[block, lane], expected @ r, rtol=1e-9)


@needs_shared
def test_levinson_durbin_on_every_frame_of_an4():
    lags = an4_autocorrelations()
    assert len(lags) > 35000
    lpc = by_frame(levinson_durbin(as_blocks(lags))[0], len(lags))
    np.testing.assert_allclose(lpc[:, 1:], [solve_toeplitz(r[:-1], -r[1:]) for r in lags], rtol=0, atol=1e-8)


@given(pole=st.floats(-0.9, 0.9), spacing=st.sampled_from([0, 1e-6, 1e-2]), count=st.integers(1, 3))
def test_levinson_durbin_recovers_clustered_real_poles(pole, spacing, count):
    expected = np.poly(pole + spacing * np.arange(count))
    r = np.fft.irfft(np.abs(np.fft.rfft(expected, 4096)) ** -2)[: count + 1]
    lpc = levinson_durbin(as_blocks(r))[0][0, :, 0]
    np.testing.assert_allclose(lpc, expected, atol=1e-6)
    np.testing.assert_allclose(lpc[1:], solve_toeplitz(r[:-1], -r[1:]), atol=1e-6)


def test_silence_gives_a_flat_predictor():
    lpc, errors = levinson_durbin(np.zeros((1, 5, 16)))
    assert (lpc[0].T == [1, 0, 0, 0, 0]).all() and (errors > 0).all()


@given(order=st.integers(1, 14), count=st.integers(1, 30))
def test_cepstra_are_power_sums_of_the_poles(order, count):
    lpc, _ = levinson_durbin(autocorrelations(order, count))
    poles = np.roots(lpc[1, :, 3])
    expected = [0] + [(poles**n).sum().real / n for n in range(1, count)]
    np.testing.assert_allclose(lpc_to_cepstra(lpc, count)[1, :, 3], expected, atol=1e-9)
