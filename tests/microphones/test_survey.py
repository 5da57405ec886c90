"""The one answer on a recording's channels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.io.audio import spool
from kaldi_robust.microphones.levels import band_energies
from kaldi_robust.microphones.survey import survey
from tests.microphones.talkers import RATE, conversation, delayed, in_room, leaked, tune, voice, with_hiss


def layout_of(x, told="auto", rate=RATE):
    return survey((x * 32768).astype(np.float32), rate, load_weights(""), told)


@pytest.mark.parametrize("talkers", [1, 3])
@pytest.mark.parametrize("gain", [1, 0.1, -3])
def test_an_array_is_one_scene_whatever_its_gains_and_talkers(talkers, gain):
    found = layout_of(with_hiss(in_room(conversation(talkers, 6)[0], 3), -20) * [1, gain, 1])
    assert (found.kind, found.spoken, found.clocks, found.leaks) == ("array", [0, 1, 2], {}, [])
    assert found.gains[0] / found.gains[1] == pytest.approx(abs(gain), rel=0.25)


@given(
    decibels=st.tuples(st.integers(-35, -9), st.integers(-35, -9)),
    seconds=st.tuples(st.floats(0, 0.5), st.floats(0, 0.5)),
    gain=st.floats(0.2, 5),
    seed=st.integers(0, 99),
)
@settings(max_examples=15)
def test_each_leak_of_a_call_is_found_with_its_delay_and_its_level(decibels, seconds, gain, seed):
    tracks = conversation(2, 6, seed, 0.5)[0]
    found = layout_of(with_hiss(leaked(tracks, decibels, seconds, seed), -60) * [1, gain])
    spectra = [each.sum(axis=0) for each in band_energies(tracks * 32768, RATE)]
    assert (found.kind, found.clocks) == ("parties", {})
    assert [(leak.source, leak.target) for leak in found.leaks] == [(0, 1), (1, 0)]
    for leak, sign in zip(found.leaks, (1, -1), strict=True):
        assert 0.016 * leak.lag.frames == pytest.approx(seconds[leak.source], abs=0.01)
        expected = decibels[leak.source] + sign * 20 * np.log10(gain)
        assert 10 * np.log10(np.average(leak.gains, weights=spectra[leak.source])) == pytest.approx(expected, abs=4)


@given(seconds=st.floats(0.02, 10), drift=st.integers(-200, 200), first=st.booleans(), seed=st.integers(0, 99))
@settings(max_examples=12)
def test_a_recorders_offset_and_drift_are_measured(seconds, drift, first, seed):
    x = with_hiss(np.pad(in_room(conversation(2, 7, seed)[0], 2, seed), ((0, 10 * RATE), (0, 0))), -25)
    x[:, 1] = delayed(x[:, 1], seconds, drift * 1e-6)
    found = layout_of(x[:, ::-1] if first else x)
    clock = found.clocks[1].inverse() if first else found.clocks[1]
    assert found.kind == "array" and clock.offset == pytest.approx(seconds * RATE, abs=10)
    assert 1e6 * clock.drift == pytest.approx(drift, abs=5)


@pytest.mark.parametrize("hiss", [-300, -40])
def test_a_call_without_leaks_has_none(hiss):
    found = layout_of(with_hiss(conversation(2, 6, overlap=1)[0], hiss))
    assert (found.kind, found.leaks, found.clocks) == ("parties", [], {})


@pytest.mark.parametrize("seed", range(3))
def test_what_two_voices_share_by_chance_does_not_add_up_over_a_long_call(seed):
    found = layout_of(np.tile(with_hiss(conversation(2, 4, seed, overlap=0.5)[0]), (40, 1)))
    assert (found.kind, found.leaks, found.clocks) == ("parties", [], {})


@pytest.mark.parametrize("leaks", [(-20, -20), (-15, -300)])
def test_a_party_who_speaks_once_in_a_long_call_is_one(leaks):
    tracks, turns = conversation(1, 16)
    tracks = np.pad(tracks, ((0, 0), (0, 1)))
    _, start, stop = turns[9]
    tracks[start:stop] = tracks[start:stop, ::-1]
    found = layout_of(with_hiss(leaked(tracks, leaks, 0.1)))
    assert found.kind == "parties" and len(found.leaks) == sum(each > -300 for each in leaks)


@pytest.mark.parametrize("fill", [0, 1e-4])
def test_microphones_that_drop_out_in_turn_are_still_an_array(fill):
    x = with_hiss(in_room(conversation(1, 8)[0], 2), -30)
    x[5 * RATE : 9 * RATE, 0] = x[15 * RATE :, 1] = 0
    found = layout_of(x + np.random.default_rng(1).normal(0, fill, x.shape))
    assert found.kind == "array"
    if not fill:
        np.testing.assert_allclose(found.gaps[0] / RATE, [[5, 9]], atol=0.03)
        np.testing.assert_allclose(found.gaps[1] / RATE, [[15, len(x) / RATE]], atol=0.03)


@pytest.mark.parametrize("gain", [0.1, 8])
def test_a_microphone_whose_gain_jumps_is_still_of_its_array(gain):
    x = with_hiss(in_room(conversation(2, 8)[0], 2), -30)
    x[len(x) // 2 :, 1] *= gain
    assert layout_of(x).kind == "array"


def test_knocks_on_the_microphones_of_an_array_make_no_parties():
    x, rng = with_hiss(in_room(conversation(1, 8)[0], 2), -30), np.random.default_rng(0)
    for number, start in enumerate(range(RATE, len(x) - RATE, 3 * RATE)):
        knock = signal.lfilter([1], [1, -0.95], rng.normal(size=4000)) * np.geomspace(0.5, 0.02, 4000)
        x[start : start + 4000, number % 2] += knock
    assert layout_of(x).kind == "array"


@pytest.mark.parametrize("other", [lambda x: x, lambda x: -0.3 * x, lambda x: with_hiss(x, -60, 1)])
def test_copies_are_one_microphone_but_two_close_ones_are_not(other):
    x = with_hiss(conversation(1, 3)[0][:, 0], -30)
    assert layout_of(np.c_[x, other(x)]).kind == "copies"
    assert layout_of(np.c_[x, np.roll(other(x), 1)]).kind == "array"


def test_copies_of_which_one_has_a_short_gap_are_an_array():
    x = np.tile(conversation(1, 4)[0], (40, 2))
    x[RATE : 3 * RATE // 2, 0] = 0
    assert layout_of(x).kind == "array"


def test_a_party_in_loud_steady_noise_is_one():
    tracks = conversation(2, 6)[0]
    tracks[:, 1] += signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 0.03, len(tracks)))
    assert layout_of(tracks).kind == "parties"


@pytest.mark.parametrize("seed", range(4))
def test_a_party_who_says_one_word_is_one(seed):
    tracks, turns = conversation(1, 10, seed)
    tracks = np.pad(tracks, ((0, 0), (0, 1)))
    tracks[turns[4][2] + 4000 :][:6000, 1] = 0.04 * voice(50)[RATE * seed + 4000 :][:6000]
    assert layout_of(with_hiss(leaked(tracks, -20, 0.04))).kind == "parties"


@pytest.mark.parametrize("seed", range(4))
def test_parties_who_mostly_speak_at_once_are_two(seed):
    first, second = (conversation(1, 7, seed + offset)[0][: 20 * RATE] for offset in (0, 10))
    assert layout_of(with_hiss(leaked(np.c_[first, np.roll(second, 2 * RATE)], -15, 0.04))).kind == "parties"


def test_a_listener_s_line_has_an_echo_but_a_faint_microphone_has_none():
    tracks = np.pad(conversation(1, 5)[0], ((0, 0), (0, 1)))
    assert [leak[:2] for leak in layout_of(with_hiss(leaked(tracks, -20, 0.1))).leaks] == [(0, 1)]
    assert layout_of(with_hiss(leaked(tracks, -20, 0.005))).kind == "array"


def test_the_same_samples_played_in_turn_are_parties_but_a_late_microphone_is_none():
    said = np.pad(conversation(1, 2)[0], ((0, 9 * RATE), (0, 0)))
    heard = in_room(said, 2)
    assert layout_of(np.c_[said, delayed(said[:, 0], 8)]).kind == "parties"
    assert layout_of(np.c_[said, delayed(said[:, 0], 1)]).kind == "array"
    assert layout_of(np.c_[heard[:, 0], delayed(heard[:, 1], 8)]).kind == "array"


def test_music_hum_and_silence_are_no_parties():
    centre = conversation(1, 4)[0][:, 0]
    left, right = tune(len(centre), 0), tune(len(centre), 1)
    hum = sum(0.05 * np.sin(2 * np.pi * 50 * k * np.arange(len(centre)) / RATE) / k for k in range(1, 40))
    found = layout_of(np.c_[left + right / 2, right + left / 2, centre, hum, 0 * centre])
    assert (found.kind, found.groups) == ("single", [[2]])
    assert (found.idle[0], found.idle[4]) == ("holds no speech", "is silent")
    assert layout_of(np.c_[centre, hum]).idle == {1: "hears only steady noise or hum"}


def test_a_pair_of_microphones_may_be_one_party():
    tracks = conversation(2, 6)[0]
    found = layout_of(with_hiss(np.c_[in_room(tracks[:, :1], 2), tracks[:, 1]]))
    assert sorted(map(sorted, found.groups)) == [[0, 1], [2]]


def test_the_user_overrides_it():
    tracks = conversation(2, 6)[0]
    close, apart = with_hiss(leaked(tracks, -4)), with_hiss(leaked(tracks, -20))
    assert layout_of(close).kind == "array" and len(layout_of(close, "parties").leaks) == 2
    assert layout_of(apart).kind == "parties" and layout_of(apart, "array").kind == "array"
    assert [row["layout"] for row in kr.inspect(apart, RATE, layout="array")] == ["array", "array"]
    with pytest.raises(kr.InputError, match="one of auto, array, parties"):
        kr.enhance(apart, RATE, layout="stereo")


@pytest.mark.parametrize("told", ["auto", "array", "parties"])
@pytest.mark.parametrize("length", [0, 1, 255, 256, 700, 4100, 13000, 17000])
def test_any_length_has_a_layout(length, told):
    x = leaked(conversation(2, 2)[0], -10)[RATE : RATE + length]
    for samples in (x, 0 * x, x * [1, 0], 0 * x + 0.1):
        found = layout_of(samples, told)
        assert sorted([*found.spoken, *found.idle]) == [0, 1]


def test_levels_that_wait_on_disk_give_the_same_answer(monkeypatch):
    x = with_hiss(leaked(conversation(2, 14)[0], -20, 0.3))
    held = layout_of(x)
    monkeypatch.setattr(spool, "HELD_BYTES", 100)
    assert len(held.leaks) == 2 and repr(layout_of(x)) == repr(held)
