import numpy as np
import pytest
from scipy.linalg import solve_toeplitz

from kaldi_robust.errors import OptionError
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from tests.predictors import vowels


def plain_reading(samples, mlpcc):
    """Section 4 of the paper, with the cepstra taken from the model's spectrum instead of a recursion."""
    frames = np.lib.stride_tricks.sliding_window_view(samples.astype(float), 320)[::160]
    frames = frames - frames.mean(axis=1, keepdims=True)
    mel = np.abs(np.fft.rfft(frames * np.hamming(320), 512)) ** 2 @ mlpcc.mel_bank.weights.T
    rows = []
    for frame, lags in zip(frames, np.fft.irfft(np.pad(mel, ((0, 0), (1, 1)), "edge")), strict=True):
        r = lags[: mlpcc.lpc_order + 1]
        r[0] *= 1 + 1e-9
        lpc = np.r_[1, solve_toeplitz(r[:-1], -r[1:])]
        cepstra = np.fft.irfft(-2 * np.log(np.abs(np.fft.rfft(lpc, 8192))))
        rows.append([np.log(frame @ frame if mlpcc.use_energy else lpc @ r), *cepstra[1 : mlpcc.num_ceps]])
    return np.array(rows)


@pytest.mark.parametrize("options", [{}, {"use_energy": False}, {"lpc_order": 8, "num_ceps": 20, "num_mel_bins": 23}])
def test_features_match_a_plain_reading(options):
    mlpcc, samples = Mlpcc(dither=0, **options), vowels(count=2)
    np.testing.assert_allclose(mlpcc(samples), plain_reading(samples, mlpcc), atol=1e-3)


@pytest.mark.parametrize("length", [0, 319, 320, 100000])
def test_the_two_halves_make_a_whole_call(length):
    mlpcc, samples = Mlpcc(subtract_mean=True, cepstral_lifter=22), vowels(count=32)[:length]
    np.testing.assert_array_equal(mlpcc.from_predictors(mlpcc.predictors(samples, "k")), mlpcc(samples, key="k"))


def test_the_lifter_scales_each_cepstrum():
    samples = vowels(count=1)
    weights = 1 + 11 * np.sin(np.pi * np.arange(13) / 22)
    np.testing.assert_allclose(Mlpcc(cepstral_lifter=22)(samples), Mlpcc()(samples) * weights, rtol=1e-5)


def test_an_order_that_the_bands_cannot_determine_is_refused():
    with pytest.raises(OptionError, match="lpc_order=11 exceeds num_mel_bins=8"):
        Mlpcc(num_mel_bins=8)
