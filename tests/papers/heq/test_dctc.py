import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.errors import OptionError
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.papers.heq.dctc import Dctc
from tests.support import as_flags, assert_tables_close, read_table, run, speech


def by_quadrature(samples, dctc, points=200_000):
    """The definition, summed on an even grid of the warped axis. The all-pass filter's phase is the warp."""
    frames = np.lib.stride_tricks.sliding_window_view(samples.astype(float), dctc.frame_samples)[:: dctc.shift_samples]
    log_power = 2 * np.log(np.abs(np.fft.rfft(frames * np.hamming(dctc.frame_samples), dctc.fft_size)))

    def warp(angle, a):
        return np.abs(np.angle((np.exp(1j * angle) - a) / (1 - a * np.exp(1j * angle))))

    top = dctc.high_freq if dctc.high_freq > 0 else dctc.sample_frequency / 2 + dctc.high_freq
    low, high = warp(2 * np.pi * np.array([dctc.low_freq, top]) / dctc.sample_frequency, dctc.bilinear_coeff)
    u = (np.arange(points) + 0.5) / points
    bins = np.round(warp(low + u * (high - low), -dctc.bilinear_coeff) / (2 * np.pi) * dctc.fft_size).astype(int)
    cosines = np.cos(np.pi * np.outer(u, np.arange(dctc.dim))) * np.r_[1, np.full(dctc.dim - 1, np.sqrt(2))]
    return log_power[:, bins] @ cosines / points


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bilinear_coeff": 0.0, "low_freq": 0, "num_ceps": 20},
        {"bilinear_coeff": -0.2, "high_freq": 5000, "frame_length": 64},
        {"sample_frequency": 8000, "low_freq": 300, "high_freq": -600},
    ],
)
def test_the_coefficients_are_the_stated_integral(options):
    dctc = Dctc(dither=0, preemphasis_coefficient=0, remove_dc_offset=False, window_type="hamming", **options)
    np.testing.assert_allclose(dctc(speech(1500)), by_quadrature(speech(1500), dctc), atol=1e-3)


@given(st.floats(0.01, 100), st.floats(-0.9, 0.9))
def test_gain_moves_only_the_zeroth_coefficient(gain, coefficient):
    dctc, samples = Dctc(dither=0, bilinear_coeff=coefficient), speech(1000).astype(float)
    change = dctc(gain * samples, full_scale=32768) - dctc(samples, full_scale=32768)
    np.testing.assert_allclose(change, np.tile(2 * np.log(gain) * np.eye(1, 13), (len(change), 1)), atol=2e-3)


def test_energy_is_that_of_mfccs_and_silence_is_finite():
    np.testing.assert_array_equal(Dctc(use_energy=True)(speech())[:, 0], Mfcc()(speech())[:, 0])
    assert np.isfinite(Dctc(dither=0)(np.zeros(800, np.int16))).all()


@pytest.mark.parametrize(
    ("options", "message"), [({"high_freq": 9000}, "70 to 9000 Hz"), ({"high_freq": 200}, "exceeds the 5 FFT bins")]
)
def test_an_impossible_band_is_refused(options, message):
    with pytest.raises(OptionError, match=message):
        Dctc(**options)


def test_the_program_gives_the_librarys_features(data):
    options = {"num_ceps": 14, "frame_length": 40, "bilinear_coeff": 0.3}
    run("compute-dctc-feats", *as_flags(options), "scp:wav.scp", "ark:out.ark")
    assert_tables_close(read_table("ark:out.ark"), {key: Dctc(**options)(x, key=key) for key, x in data.items()})


def test_the_papers_fft_size():
    plain = {"dither": 0, "window_type": "hamming", "preemphasis_coefficient": 0, "remove_dc_offset": False}
    dctc = Dctc(min_fft_size=1024, **plain)
    assert dctc.fft_size == 1024
    np.testing.assert_allclose(dctc(speech(2000)), by_quadrature(speech(2000), dctc), atol=2e-3)
