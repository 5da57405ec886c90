"""Noises, rooms, channels and voices, each against the figure that it was asked for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from kaldi_robust.simulate import channels, codecs, noises, rooms
from kaldi_robust.simulate.mixing import at_ratio
from kaldi_robust.simulate.spectra import excerpt, filtered, frequencies
from kaldi_robust.simulate.voices import slowed
from tests.support import read_sentence, speech

seeds = st.integers(0, 999).map(np.random.default_rng)


def decibels(a, b):
    return 10 * np.log10(np.var(a) / np.var(b))


def peak_hertz(x):
    return frequencies(len(x))[np.abs(np.fft.rfft(x)).argmax()]


def sine(hertz, length=32000):
    return np.sin(2 * np.pi * hertz * np.arange(length) / 16000).astype(np.float32)


@given(rng=seeds, snr=st.floats(-20, 60), make=st.sampled_from(noises.GENERATED))
def test_each_noise_comes_at_the_ratio_that_was_asked(rng, snr, make):
    noise = at_ratio(make(rng, 19200), speech(), snr)
    assert noise.shape == (19200,)
    assert decibels(speech(), noise) == pytest.approx(snr, abs=0.01)


def test_silence_is_not_scaled_into_noise():
    assert not at_ratio(np.zeros(9), speech(), 0).any()


@given(speed=st.floats(0.7, 1.8), start=st.integers(-500, 40000))
def test_speed_moves_the_pitch(speed, start):
    assert peak_hertz(excerpt(sine(500), start, 20000, speed)) == pytest.approx(500 * speed, rel=0.06)


@pytest.mark.parametrize("length", [32000, 50001, 128000])
def test_slowing_keeps_the_pitch_the_level_and_the_order(length):
    result = slowed(np.r_[sine(170, 16000), sine(310, 16000)], length)
    assert len(result) == length and result.std() == pytest.approx(0.5**0.5, rel=0.03)
    assert [peak_hertz(half) for half in np.array_split(result, 2)] == pytest.approx([170, 310], abs=2)


@pytest.mark.parametrize("codec", codecs.CODECS, ids=lambda codec: codec.name)
def test_a_codec_distorts_speech_but_keeps_its_time_and_level(codec):
    if not codecs.is_available(codec):
        pytest.skip(f"this machine has no {codec.name}")
    x = read_sentence()[:48000].astype(np.float32)
    x = filtered(x, (frequencies(len(x)) > 200) & (frequencies(len(x)) < 3400))
    y = codecs.coded(np.random.default_rng(0), x, codec)
    assert abs(signal.correlate(y, x).argmax() - (len(x) - 1)) <= 1
    assert abs(decibels(x, y)) < 2 and 0 < decibels(x, y - x) < 45


@given(seeds)
def test_a_telephone_passes_the_middle_and_stops_the_top(rng):
    response, hertz = channels.band_limit(rng, True, 16000), frequencies(16000)
    assert response[(hertz > 900) & (hertz < 2000)].min() > 0.9 and response[hertz > 7000].max() < 0.05


@given(seeds)
def test_clipping_lowers_the_peaks_and_leaves_quiet_samples(rng):
    x = speech().astype(np.float32)
    y, quiet = channels.clipped(rng, x), np.abs(x) < 0.003 * x.max()
    assert np.abs(y).max() <= 0.71 * np.abs(x).max()
    np.testing.assert_allclose(y[quiet], x[quiet], rtol=0.01)


@given(seeds)
def test_gain_control_turns_the_loud_half_down(rng):
    gains = channels.gain_control(rng, np.r_[0.03 * sine(300, 160000), sine(300, 160000)], 160)
    assert gains[1900] < 0.9 * gains[900]


@given(seeds)
@settings(max_examples=20)
def test_a_measured_room_starts_at_its_direct_path(rng):
    measured = np.r_[np.zeros(700), 1, 0.05 * rng.normal(size=5000) * np.exp(-np.arange(5000) / 900)]
    for response in (rooms.varied_room(rng, measured), rooms.synthetic_room(rng)):
        energy = np.square(response)
        assert energy[:12].max() > 0.05 and energy[-2000:].sum() < 1e-3 * energy.sum()
