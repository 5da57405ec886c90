import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaldi_robust import Fbank, InputError, Mfcc, Plp, Spectrogram
from kaldi_robust.dsp.warping import WARP_TYPES, band_pass, neutral_warp, warp_frequencies
from tests.support import speech

ANGLES = np.linspace(0, np.pi, 513)
alphas = st.floats(-0.999, 0.999)
factors = st.floats(-3, 3).map(lambda exponent: 10**exponent)
warps = st.one_of(
    st.tuples(st.just("bpt"), st.tuples(alphas, factors)),
    st.tuples(st.just("blt"), alphas),
    st.tuples(st.sampled_from(["linear", "eide"]), factors),
)


@settings(max_examples=300)
@given(alphas, factors)
def test_the_search_agrees_with_the_closed_form(alpha, k):
    # cot psi = k (cos phi - alpha) / sin phi makes x cos phi - y sin phi = alpha x, a shifted cosine.
    x, y = k * np.sin(ANGLES), np.cos(ANGLES)
    closed = np.arccos(alpha * x / np.hypot(x, y)) - np.arctan2(y, x)
    np.testing.assert_allclose(band_pass(ANGLES, alpha, k), closed, rtol=0, atol=1e-9)


@given(st.floats(-0.9, 0.9), st.floats(0.1, 10))
def test_the_band_pass_transform_satisfies_the_papers_mapping(alpha, k):
    gamma, z = (k - 1) / (k + 1), np.exp(-1j * band_pass(ANGLES, alpha, k))
    equation_11 = (z**2 - alpha * (1 + gamma) * z + gamma) / (1 - alpha * (1 + gamma) * z + gamma * z**2)
    np.testing.assert_allclose(equation_11, np.exp(-2j * ANGLES), atol=1e-9)


@given(st.floats(-0.9, 0.9))
def test_the_bilinear_warp_satisfies_the_papers_mapping(alpha):
    z = np.exp(-1j * warp_frequencies(ANGLES, "blt", alpha, sample_frequency=2 * np.pi))
    np.testing.assert_allclose((z - alpha) / (1 - alpha * z), np.exp(-1j * ANGLES), atol=1e-9)


@pytest.mark.parametrize("k", [0.8, 0.95, 1.2])
def test_linear_and_eide_follow_their_equations_over_the_formants(k):
    hertz = np.linspace(0, 4500, 50)
    np.testing.assert_allclose(warp_frequencies(hertz, "linear", k), k * hertz)
    np.testing.assert_allclose(warp_frequencies(hertz, "eide", k), k ** (3 * hertz / 8000) * hertz)


@settings(max_examples=200)
@given(warps, st.sampled_from([8000, 16000, 44100]))
def test_every_warp_rises_from_zero_to_nyquist(warp, rate):
    new = warp_frequencies(np.linspace(0, rate / 2, 257), *warp, sample_frequency=rate)
    assert (np.diff(new) > 0).all()
    np.testing.assert_allclose(new[[0, -1]], [0, rate / 2], atol=1e-6)


@pytest.mark.parametrize("kind", [Mfcc, Fbank, Plp])
@pytest.mark.parametrize("warp_type", WARP_TYPES)
def test_neutral_parameters_give_the_unwarped_features(kind, warp_type):
    plain, neutral = kind()(speech()), np.array(neutral_warp(warp_type))
    np.testing.assert_array_equal(kind(warp_type=warp_type)(speech()), plain)
    np.testing.assert_array_equal(kind().warped(neutral, warp_type)(speech()), plain)
    np.testing.assert_allclose(kind().warped(neutral + 1e-7, warp_type)(speech()), plain, atol=2e-3)
    assert np.abs(kind().warped(neutral + 0.05, warp_type)(speech()) - plain).max() > 0.1


def test_kaldis_type_is_vtln_warp():
    np.testing.assert_array_equal(Plp(warp="0.87")(speech()), Plp(vtln_warp=0.87)(speech()))
    assert Mfcc(vtln_warp=0.9).warped(1.1) == Mfcc(warp="1.1")


@pytest.mark.parametrize("warp", [("bpt", "0.15,0.9"), ("blt", "-0.1"), ("linear", "0.8"), ("eide", "1.1")])
@pytest.mark.parametrize("options", [{}, {"round_to_power_of_two": False}])
def test_filters_weigh_each_bin_at_its_new_frequency(warp, options):
    fbank = Fbank(warp_type=warp[0], warp=warp[1], **options)
    new = warp_frequencies(np.fft.rfftfreq(fbank.fft_size, 1 / 16000)[:-1], *warp)
    edges = np.linspace(np.log1p(20 / 700), np.log1p(8000 / 700), 25)
    weights = np.array([np.interp(np.log1p(new / 700), edges[i : i + 3], [0, 1, 0]) for i in range(23)])
    np.testing.assert_allclose(fbank.mel_bank.weights[:, :-1], weights, atol=2e-5)
    if not options:
        power = np.exp(Spectrogram()(speech())[:, 1:-1])
        np.testing.assert_allclose(fbank(speech()), np.log(power @ weights[:, 1:].T), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"warp_type": "bpt", "warp": "1,1"}, r"alpha = 1, but .* \|alpha\| < 1"),
        ({"warp_type": "bpt", "warp": "0.1,0"}, "k = 0, but .* k > 0"),
        ({"warp_type": "blt", "warp": "nan"}, r"\|alpha\| < 1"),
        ({"warp_type": "eide", "warp": "inf"}, "k > 0"),
        ({"warp_type": "bpt", "warp": "0.1"}, "2 parameters alpha,k"),
        ({"warp_type": "linear", "warp": "0,9"}, "decimal point"),
        ({"warp": "0.1,1.05"}, "need warp_type=bpt"),
        ({"warp": "high"}, "not made of numbers"),
        ({"warp": "0.9", "vtln_warp": 0.9}, "both choose the warp"),
        ({"warp_type": "bpt", "vtln_warp": 0.9}, "both choose the warp"),
        ({"warp_type": "blt", "warp": "-0.95"}, "blt warp -0.95 leaves mel filter 0"),
        ({"warp_type": "bpt", "warp": "0.5,1e300"}, "without an FFT bin"),
        ({"warp_type": "blt", "warp": "0.1", "num_mel_bins": 500}, "num_mel_bins=500 leaves"),
    ],
)
def test_bad_warps_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Mfcc(**options)
