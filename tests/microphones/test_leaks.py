"""Each party's channel without the others."""

import numpy as np
import pytest
from scipy import signal

import kaldi_robust as kr
from tests.microphones.talkers import RATE, conversation, delayed, leaked, level, with_hiss


def cleaned(x, rate=RATE, **options):
    return kr.enhance(x, rate, strength=0, **options)


def assert_each_turn_once(y, turns, late=None):
    """By `segment` on each channel. `late` has the seconds by which each channel's times differ."""
    for channel, samples in enumerate(y.T):
        found, true = np.zeros((2, len(y)), bool)
        for start, end in kr.segment(samples, RATE, padding=0) - np.array(late[channel] if late else 0):
            found[max(int(start * RATE), 0) : int(end * RATE)] = True
        for talker, start, stop in turns:
            if talker == channel:
                assert found[start:stop].mean() > 0.6
                true[max(start - RATE // 2, 0) : stop + RATE // 2] = True
        assert (found & ~true).mean() < 0.015


@pytest.mark.parametrize(
    ("decibels", "seconds"), [(-30, 0), (-10, 0), (-15, 0.5), ((-30, -300), 0.1), ((-12, -25), (0.04, 0.3))]
)
def test_a_line_s_leak_goes_also_while_both_speak(decibels, seconds):
    tracks, turns = conversation(2, 8, overlap=1.5)
    wanted = with_hiss(tracks)
    x = leaked(tracks, decibels, seconds) + wanted - tracks
    y = cleaned(x)
    assert_each_turn_once(y, turns)
    both = (np.abs(tracks) > 0).all(axis=1)
    assert level((y - wanted)[both]) < min(level((x - wanted)[both]) - 8, level(tracks[both]) - 22)


@pytest.mark.parametrize(("talkers", "hiss"), [(2, -40), (3, -65), (4, -55), (8, -40)])
def test_headsets_in_a_room_each_keep_their_own_talker(talkers, hiss):
    tracks, turns = conversation(talkers, max(2 * talkers, 8), overlap=0.8)
    x = with_hiss(leaked(tracks, -13, echo=1.0), hiss)
    y = cleaned(x)
    assert_each_turn_once(y, turns)
    assert level(y - tracks) < level(x - tracks) - 9


def test_a_leak_that_no_filter_can_predict_is_turned_down_too():
    tracks, turns = conversation(2, 8)
    swell = 1 + 0.4 * np.sin(np.arange(len(tracks)) / RATE)[:, None]
    leaks = np.c_[tuple(delayed(0.04 * np.tanh(each / 0.04), 0.2) for each in tracks.T[::-1])] * 0.15 * swell
    assert_each_turn_once(cleaned(with_hiss(tracks + leaks)), turns)


@pytest.mark.parametrize(("seconds", "drift"), [(3.3, 0), (0, 150e-6), (8, -90e-6)])
def test_parties_on_recorders_of_their_own_keep_their_own_times(seconds, drift):
    tracks, turns = conversation(2, 8, overlap=0.8)
    tracks = np.pad(tracks, ((0, 8 * RATE), (0, 0)))
    x = with_hiss(leaked(tracks, -14))
    for each in (x, tracks):
        each[:, 1] = delayed(each[:, 1], seconds, drift)
    y = cleaned(x)
    assert_each_turn_once(y, turns, late=[0, seconds])
    assert level(y - tracks) < level(x - tracks) - 15


def test_a_leak_whose_delay_jumps_is_listed_once():
    tracks, turns = conversation(2, 10)
    x = leaked(tracks, -15, 0.1)
    x[turns[5][1] :] = leaked(tracks, -15, 0.25)[turns[5][1] :]
    assert_each_turn_once(cleaned(with_hiss(x)), turns)


def test_a_talker_without_a_microphone_stays_in_one_channel():
    tracks, turns = conversation(3, 9)
    y = cleaned(with_hiss(leaked(tracks, -14)[:, :2]))
    for _, start, stop in turns[2::3]:
        quieter, louder = sorted(level(each) - level(tracks[start:stop, 2]) for each in y[start:stop].T)
        assert louder > -17 and quieter < -30


def test_the_noise_stays_as_it_was_where_a_leak_has_gone():
    tracks, turns = conversation(2, 6)
    y = cleaned(with_hiss(leaked(tracks, -12), -40))
    for talker, start, stop in turns:
        assert level(y[start:stop, 1 - talker]) == pytest.approx(level(with_hiss(0 * tracks, -40)), abs=2)


def test_a_quiet_turn_and_a_word_over_the_other_party_are_kept():
    tracks, turns = conversation(2, 8)
    _, start, stop = turns[3]
    tracks[start:stop] *= 0.03
    word = slice(turns[4][1] + RATE // 2, turns[4][1] + RATE)
    tracks[word, 1] = 0.3 * tracks[turns[1][1] + RATE // 2 :][: RATE // 2, 1]
    y = cleaned(with_hiss(leaked(tracks, -12, 0.05), -65))
    for part in (slice(start, stop), word):
        assert level(y[part, 1] - tracks[part, 1]) < level(tracks[part, 1]) - 12


def test_a_call_without_leaks_and_a_party_who_speaks_alone_are_left_as_they_are():
    tracks, turns = conversation(2, 6)
    sealed = (with_hiss(tracks) * 32768).astype(np.int16)
    np.testing.assert_array_equal(cleaned(sealed), sealed)
    np.testing.assert_array_equal(kr.enhance(sealed, RATE), np.c_[tuple(kr.enhance(each, RATE) for each in sealed.T)])
    x = (with_hiss(leaked(tracks, -15)) * 32768).astype(np.int16)
    y = cleaned(x)
    for talker, start, stop in turns:
        np.testing.assert_array_equal(y[start + RATE // 2 : stop, talker], x[start + RATE // 2 : stop, talker])
    np.testing.assert_array_equal(cleaned(x, layout="array"), x)


@pytest.mark.parametrize("rate", [8000, 44100])
def test_other_rates_lose_their_leaks_in_every_band(rate):
    tracks, turns = conversation(2, 6)
    tracks = signal.resample_poly(tracks, rate, RATE)
    tracks += 0.2 * np.abs(tracks) * np.random.default_rng(0).normal(size=tracks.shape)  # sound up to the top
    x = with_hiss(tracks + 0.2 * tracks[:, ::-1], -70)
    y = cleaned(x, rate)
    top = signal.butter(8, 0.8, "high", output="sos")
    for talker, start, stop in turns:
        before, after = (each[start * rate // RATE : stop * rate // RATE, 1 - talker] for each in (x, y))
        assert level(after) < level(before) - 25
        assert level(signal.sosfilt(top, after)) < level(signal.sosfilt(top, before)) - 15
