"""No second of speech that some channel holds clearly is lost, with any option, and none is heard twice."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.microphones import filters, leaks
from tests.microphones.arrays import clarity
from tests.microphones.talkers import RATE, conversation, delayed, in_room, kept_db, leaked, level, with_hiss
from tests.microphones.test_survey import tune

pytestmark = pytest.mark.filterwarnings("ignore::kaldi_robust.InputWarning")
modes = pytest.mark.parametrize("online", [False, True])


def linear(x, **options):
    return kr.enhance(x, RATE, strength=0, **options)


def seconds_of(turns):
    return [(talker, at) for talker, start, stop in turns for at in range(start, stop - RATE + 1, RATE)]


def assert_all_kept(output, tracks, turns, least_db):
    for talker, start in seconds_of(turns):
        assert kept_db(output, tracks[start : start + RATE, talker], start) > least_db, start / RATE


@st.composite
def recordings(draw):
    """The channels, and for each the speech alone that it holds clearly: that of its own party, or all of an array's."""
    channels, seed, is_array = draw(st.integers(2, 4)), draw(st.integers(0, 999)), draw(st.booleans())
    tracks, _ = conversation(2 if is_array else channels, 6, seed)
    if is_array:
        x = own = in_room(tracks, channels, seed, echo=0.3)
    else:
        each = {"min_size": channels, "max_size": channels}
        decibels, seconds = draw(st.lists(st.integers(-40, -8), **each)), draw(st.lists(st.floats(0, 0.5), **each))
        x, own = leaked(tracks, decibels, seconds, seed), tracks
    both = np.array([with_hiss(x, -45, seed), own])
    for channel in range(channels):
        late, drift = draw(st.sampled_from([0, 0, 0.03, 0.15, 0.7, 4, 10])), draw(st.sampled_from([0, 0, 0, 2e-4]))
        gap, length = draw(st.integers(0, 20 * RATE)), draw(st.sampled_from([0, 0, RATE // 3, 3 * RATE, 99 * RATE]))
        gain = 10 ** (draw(st.integers(-8, 8)) / 20)
        for signal in both[:, :, channel]:
            signal[:] = gain * delayed(signal, late, drift)
            signal[gap : gap + length] = 0
    return both


OPTIONS = [{}, {"dereverb": True}, {"beamform": True}, {"beamform": True, "strength": 1}]


@given(
    recording=recordings(),
    options=st.sampled_from(OPTIONS),
    layout=st.sampled_from(["auto", "auto", "auto", "array", "parties"]),
    online=st.sampled_from([False, False, False, True]),
)
@settings(max_examples=30)
def test_no_speech_is_lost_whatever_the_delays_gains_leaks_gaps_and_ends(recording, options, layout, online):
    """Each second must be in some output, as loud as the faintest microphone that is alive would have it, less 10 dB."""
    x, own = recording
    outputs = kr.enhance(x, RATE, layout=layout, online=online, **options).reshape(-1, 1 if "beamform" in options else x.shape[1])
    for channel in own.T:
        loudest = max(level(channel[start : start + RATE]) for start in range(0, len(x), RATE))
        for start in range(0, len(x) - RATE, RATE):
            said = channel[start : start + RATE]
            if level(said) > max(loudest - 10, -60):
                best = max(kept_db(output, said, start, 11 * RATE) for output in outputs.T)
                assert best + level(said) > level(said) - loudest - 28 - 8 - 10, start / RATE


@modes
@pytest.mark.parametrize("layout", ["auto", "array"])
@pytest.mark.parametrize("decibels", [-20, -30])
def test_both_parties_to_a_leaky_call_stay_at_their_level_in_a_beam(decibels, layout, online):
    tracks, turns = conversation(2, 6)
    y = linear(with_hiss(leaked(tracks, decibels)), beamform=True, layout=layout, online=online)
    assert_all_kept(y, tracks, turns, -3)


@modes
@pytest.mark.parametrize("short", [[0, 1, 2], [1, 2, 3], [0]])
def test_the_speech_of_whatever_channels_are_alive_is_kept(short, online):
    tracks, turns = conversation(1, 7)
    x = with_hiss(in_room(tracks, 4), -30)
    x[11 * RATE :, short] = 0
    assert_all_kept(linear(x, beamform=True, online=online), tracks, turns, -5)


def test_a_first_channel_that_fails_is_filled_in_for_the_features():
    tracks, _ = conversation(1, 5)
    x = with_hiss(np.c_[tracks, np.roll(tracks, 2)], -40)
    whole = kr.robust_feats({"a": x}, kr.Fbank(), full_scale=1, dereverb=True)["a"]
    x[5 * RATE : 9 * RATE, 0] = 0
    x[12 * RATE :, 0] = with_hiss(0 * x[12 * RATE :, 0], -60)
    mended = kr.robust_feats({"a": x}, kr.Fbank(), full_scale=1, dereverb=True)["a"]
    loud = whole.mean(axis=1) > np.median(whole.mean(axis=1))
    assert np.percentile(np.abs(mended - whole)[loud].mean(axis=1), 97) < 1


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("surround", [False, True])
def test_a_voice_beside_music_is_what_a_beam_gives(place, surround):
    voice = conversation(1, 4)[0][:, 0]
    left, right = tune(len(voice), 0), tune(len(voice), 1)
    channels = [left + right / 2, right + left / 2] + [0 * voice, left / 2, right / 2] * surround
    channels.insert(place, voice)
    assert clarity(linear(np.array(channels).T, beamform=True), voice) > 15


@modes
@pytest.mark.parametrize("seconds", [0.02, 0.05, 0.15])
def test_a_late_microphone_is_not_taken_for_echo(seconds, online):
    x = with_hiss(in_room(conversation(1, 5)[0], 2), -35)
    aligned = linear(x, dereverb=True, online=online)
    y = linear(np.c_[x[:, 0], delayed(x[:, 1], seconds)], dereverb=True, online=online)
    assert level(y[:, 1]) == pytest.approx(level(aligned[:, 1]), abs=1)
    if not online:
        assert level(y - np.c_[aligned[:, 0], delayed(aligned[:, 1], seconds)]) < level(y) - 20


@pytest.mark.parametrize(("seconds", "drift"), [(0.2, 0), (1, 0), (9.5, 0), (0, 2e-4), (2.5, -2e-4)])
def test_a_beam_of_recorders_that_are_out_of_step_is_as_good_as_that_of_one(seconds, drift):
    dry = np.pad(conversation(1, 7)[0], ((0, 10 * RATE), (0, 0)))
    x = with_hiss(in_room(dry, 3), -10)
    best = clarity(linear(x, beamform=True), dry[:, 0])
    x[:, 1] = delayed(x[:, 1], seconds, drift)
    assert clarity(linear(x, beamform=True), dry[:, 0]) > best - 1


@pytest.mark.parametrize("seconds", [0.2, 1])
def test_a_stream_leaves_a_late_microphone_out_once_it_has_heard_it(seconds):
    dry = conversation(1, 6)[0]
    x = with_hiss(in_room(dry, 2), -30)
    y = linear(np.c_[delayed(x[:, 0], seconds), x[:, 1]], beamform=True, online=True)
    assert clarity(y[5 * RATE :], dry[5 * RATE :, 0]) > clarity(x[5 * RATE :, 1], dry[5 * RATE :, 0]) - 1


def test_speech_from_before_or_after_the_first_recorder_moves_or_lengthens_the_result():
    tracks, turns = conversation(1, 8)
    x = with_hiss(in_room(tracks, 2), -35)
    late = np.c_[x[5 * RATE :, 0], x[: -5 * RATE, 1]]
    padded = np.c_[np.pad(x[5 * RATE :, 0], (0, 5 * RATE)), x[:, 1]]
    for given_, words in ((late, "lasts 2"), (padded, "times plus 5.000 s")):
        with pytest.warns(kr.InputWarning, match=words):
            y = linear(given_, beamform=True)
        assert len(y) == pytest.approx(len(x), abs=10)
        assert_all_kept(y, tracks, turns, -5)


@modes
@pytest.mark.parametrize("option", ["dereverb", "beamform"])
@pytest.mark.parametrize("channels", [1, 2])
def test_the_silence_after_a_tone_stays_silent(channels, option, online):
    tone = np.r_[0.5 * np.sin(np.arange(3 * RATE) * 0.17), np.zeros(2 * RATE)]
    x = np.c_[tone, tone * 0.8 + np.roll(tone, -2) * (tone != 0) * 0.3][:, :channels]
    assert not linear(x, online=online, **{option: True})[3 * RATE :].any()


@pytest.mark.parametrize("broken", ["beamformed", "dereverberated", "samples"])
def test_a_filter_that_fails_is_caught_on_its_output(broken, monkeypatch):
    tracks, turns = conversation(2, 5)
    if broken == "samples":
        monkeypatch.setattr(leaks._Block, broken, lambda block, target: block._samples[target] * (target == 0))
        y = linear(with_hiss(leaked(tracks, -15)))
        assert_all_kept(y.sum(axis=1), tracks, turns, -2)
        for talker, start, stop in turns[::2]:  # the leak does not come back with it
            assert level(y[start:stop, 1 - talker]) < level(tracks[start:stop, talker]) - 25
        return
    x = with_hiss(in_room(tracks, 2), -35)
    failure = {"beamformed": lambda scene, *_: 0 * scene._samples[0], "dereverberated": lambda scene, *_: 0 * scene._samples}
    monkeypatch.setattr(filters.Scene, broken, failure[broken])
    y = linear(x, beamform=broken == "beamformed", dereverb=True).reshape(len(x), -1)
    assert_all_kept(y[:, 0], tracks, turns, -3)
