"""Noises, rooms, channels and voices, each against the figure that it was asked for."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from kaldi_robust.simulate import channels, codecs, noises, rooms
from kaldi_robust.simulate.excerpts import excerpt
from kaldi_robust.simulate.mixing import at_ratio
from kaldi_robust.simulate.spectra import excerpt_at_speed, filtered, frequencies
from kaldi_robust.simulate.voices import slowed
from tests.support import ROOT, read_sentence, speech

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


@given(size=st.integers(1, 20), start=st.integers(-50, 50), length=st.integers(0, 50))
def test_an_excerpt_loops_its_source(size, start, length):
    frames = np.arange(2 * size).reshape(size, 2)
    np.testing.assert_array_equal(excerpt(frames, start, length), np.resize(np.roll(frames, -start, 0), (length, 2)))


def test_a_long_excerpt_of_one_sample_comes_at_once():
    """That is what `compare` draws from a silent recording of noise. By repeated subtraction it would take minutes."""
    assert excerpt(np.ones(1), 0, 2_000_000).all()


@pytest.mark.parametrize("slope", [0, 1, 2])
def test_coloured_noise_falls_by_3_db_an_octave_for_each_unit_of_slope(slope):
    hertz, powers = signal.welch(noises.coloured(np.random.default_rng(0), 200_000, slope), 16000)
    above = (hertz > 300) & (hertz < 7500)
    assert np.polyfit(np.log(hertz[above]), np.log(powers[above]), 1)[0] == pytest.approx(-slope, abs=0.03)


def test_diffuse_tails_fall_by_60_db_in_their_reverberation_time():
    tails = rooms.diffuse_tails(np.random.default_rng(0), 16000, 0.5, microphones=2, gap=100)
    assert not tails[:100].any() and np.square(tails).sum(axis=0) == pytest.approx([1, 1])
    assert decibels(tails[1000:3000], tails[9000:11000]) == pytest.approx(60, abs=1)


def test_a_convolution_keeps_the_length_and_drops_the_delay_for_each_microphone():
    responses = np.zeros((50, 2))
    responses[[20, 21], [0, 1]] = 1
    result = rooms.convolved(sine(300), responses, delay=rooms.first_arrival(responses[:, 0], 0.5))
    np.testing.assert_allclose(result, np.c_[sine(300), np.r_[0, sine(300)[:-1]]], atol=1e-5)


def test_what_a_clean_model_needs_of_it_loads_without_scipy():
    code = "import sys, kaldi_robust.simulate.mel_powers, kaldi_robust.simulate.mixing; exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


@given(speed=st.floats(0.7, 1.8), start=st.integers(-500, 40000))
def test_speed_moves_the_pitch(speed, start):
    assert peak_hertz(excerpt_at_speed(sine(500), start, 20000, speed)) == pytest.approx(500 * speed, rel=0.06)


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
