import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.dsp.resample import resample, zero_padded
from kaldi_robust.errors import InputError
from tests.support import speech

RATES = st.sampled_from([8000, 11025, 16000, 22050, 44100, 48000, 15999])


@given(old=RATES, new=RATES, length=st.integers(0, 500))
def test_resampling_is_a_sum_of_windowed_sincs(old, new, length):
    samples, cutoff = speech(length), 0.495 * min(old, new)
    zeros = 2 * cutoff * (np.arange(np.ceil(length * new / old))[:, None] / new - np.arange(length) / old)
    weights = (np.abs(zeros) < 6) * np.cos(np.pi * zeros / 12) ** 2 * np.sinc(zeros) * 2 * cutoff / old
    np.testing.assert_allclose(resample(samples, old, new), weights @ samples, atol=0.01)


def test_a_long_tone_stays_a_tone_across_runs():
    result = resample(np.sin(2 * np.pi * 440 * np.arange(44100 * 20) / 44100), 44100, 16000)
    np.testing.assert_allclose(result[50:-50], np.sin(2 * np.pi * 440 * np.arange(320000) / 16000)[50:-50], atol=2e-3)


@given(start=st.integers(-10, 40), length=st.integers(10, 60))
def test_a_part_of_a_signal_has_zeros_beyond_its_ends(start, length):
    samples = speech(30)
    np.testing.assert_array_equal(zero_padded(samples, start, length), np.pad(samples, 100)[100 + start :][:length])


def test_absurd_rates_are_refused():
    with pytest.raises(InputError, match="1 Hz to 16000 Hz"):
        resample(speech(), 1, 16000)
