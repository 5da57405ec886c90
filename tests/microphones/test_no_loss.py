"""No second of speech that some channel holds clearly is lost, with any option, and none is heard twice."""

import os

import numpy as np
import pytest
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.microphones import filters
from kaldi_robust.microphones.leaks import removal
from tests.microphones.arrays import clarity
from tests.microphones.talkers import RATE, conversation, delayed, in_room, kept_db, leaked, level, tune, with_hiss

pytestmark = pytest.mark.filterwarnings("ignore::kaldi_robust.InputWarning")
BAND = signal.butter(2, [500, 1500], "band", fs=RATE, output="sos")
modes = pytest.mark.parametrize("online", [False, True])


def linear(x, **options):
    return kr.enhance(x, RATE, strength=0, **options)


def seconds_of(turns):
    return [(talker, at) for talker, start, stop in turns for at in range(start, stop - RATE + 1, RATE)]


def assert_all_kept(output, tracks, turns, least_db):
    for talker, start in seconds_of(turns):
        assert kept_db(output, tracks[start : start + RATE, talker], start) > least_db, start / RATE


def drawn(seed):
    """The channels, and for each the speech alone that it holds clearly: its own party's, or all of an array's."""
    rng = np.random.default_rng(seed)
    channels, is_array = rng.integers(2, 5), rng.random() < 0.5
    tracks, _ = conversation(2 if is_array else channels, 5, seed)
    if is_array:
        x = own = in_room(tracks, channels, seed, echo=0.3)
    else:
        x, own = leaked(tracks, rng.uniform(-40, -8, channels), rng.uniform(0, 0.5, channels), seed), tracks
    both = np.array([with_hiss(x, -45, seed), with_hiss(own, -80)])
    gains = rng.uniform(-6, 6, channels)
    for channel, gain in enumerate(gains):
        late, drift = rng.choice([0, 0, rng.uniform(0, 0.2), rng.uniform(0, 10)]), rng.choice([0, 0, 0, 2e-4])
        start, length = rng.integers(len(x)), rng.choice([0, 0, RATE // 3, 3 * RATE, len(x)])
        for samples in both[:, :, channel]:
            samples[:] = 10 ** (gain / 20) * delayed(samples, late, drift)
            samples[start : start + length] = 0
    return *both, gains - gains.min() if is_array else 0 * gains


def match(output, said):
    """The level of the words `said` in the output, against their own, wherever the output has their very waves."""
    output, said = (signal.sosfilt(BAND, each) for each in (np.pad(output, RATE), said))
    products = np.abs(signal.correlate(output, said, "valid"))
    energies = np.r_[0, np.cumsum(np.square(output))]
    is_alike = products > 0.62 * np.sqrt((energies[len(said) :] - energies[: -len(said)] + 1e-9) * (said @ said))
    return 20 * np.log10(products[is_alike].max(initial=1e-10) / (said @ said))


def lost_seconds(outputs, own, louder_db):
    """The channel and the time of each second of clear speech that no output has, at that time or at any other."""
    lost = []
    for channel, samples in enumerate(own.T):
        for start in range(0, len(samples) - RATE, RATE):
            said = samples[start : start + RATE]
            if level(said) > -38 and said.all():
                levels = (max(kept_db(output, said, start), match(output, said)) for output in outputs.T)
                if not any(each > -10 - louder_db[channel] for each in levels):
                    lost.append((channel, start // RATE))
    return lost


def test_the_measure_of_the_next_test_misses_speech_that_is_cut_out():
    tracks, turns = conversation(2, 5)
    own = with_hiss(tracks, -80)
    assert not lost_seconds(tracks.sum(axis=1, keepdims=True), own, [0, 0])
    for talker, start, stop in turns:
        output = tracks.sum(axis=1, keepdims=True)
        output[start:stop] = tracks[turns[0][1] if start > RATE else turns[2][1] :][: stop - start].sum(
            axis=1, keepdims=True
        )
        assert (talker, start // RATE + 1) in lost_seconds(output, own, [0, 0])


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 24))))
def test_no_speech_is_lost_whatever_the_delays_gains_leaks_gaps_and_ends(seed):
    """Each second must be in some output, at most 10 dB under what the faintest microphone would have of it."""
    x, own, louder_db = drawn(seed)
    rng = np.random.default_rng(seed + 1000)
    options = {"strength": rng.choice([0, 0.85, 1]), "online": bool(rng.random() < 0.25)}
    options |= {"layout": rng.choice(["auto", "auto", "array", "parties"]).item()}
    options |= [{}, {"dereverb": True}, {"beamform": True}, {"beamform": True}][seed % 4]
    outputs = kr.enhance(x, RATE, **options)
    outputs = outputs.reshape(len(outputs), -1)
    assert not lost_seconds(outputs, own, louder_db), options


@modes
@pytest.mark.parametrize("layout", ["auto", "array", "parties"])
@pytest.mark.parametrize("decibels", [-20, -30])
def test_both_parties_to_a_leaky_call_stay_at_their_level_in_a_beam(decibels, layout, online):
    tracks, turns = conversation(2, 6)
    y = linear(with_hiss(leaked(tracks, decibels)), beamform=True, layout=layout, online=online)
    is_learning = online and layout != "parties"  # a stream's beam takes a moment to turn to the other party
    assert_all_kept(y, tracks, turns, -6 if is_learning else -2)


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
    dithered = x + np.random.default_rng(0).integers(-1, 2, x.shape) / 32768
    assert level(linear(dithered, online=online, **{option: True})[3 * RATE + 320 :]) < -80


@pytest.mark.parametrize("method", ["beamformed", "dereverberated"])
def test_a_filter_that_fails_is_caught_on_its_output(method, monkeypatch):
    tracks, turns = conversation(2, 5)
    x = with_hiss(in_room(tracks, 2), -35)
    silence = np.zeros(x.shape[::-1] if method == "dereverberated" else len(x), np.float32)
    monkeypatch.setattr(filters.Scene, method, lambda scene, *_: silence[..., : scene._samples.shape[1]].copy())
    y = linear(x, beamform=method == "beamformed", dereverb=True).reshape(len(x), -1)
    assert_all_kept(y[:, 0], tracks, turns, -3)


def test_a_party_that_went_with_the_leaks_comes_back_without_them(monkeypatch):
    tracks, turns = conversation(2, 5)
    real = removal.turned_down
    monkeypatch.setattr(removal, "turned_down", lambda block, target, at: real(block, target, at) * (target == 0))
    y = linear(with_hiss(leaked(tracks, -15)))
    assert_all_kept(y.sum(axis=1), tracks, turns, -2)
    for _, start, stop in turns[::2]:
        assert level(y[start:stop, 1]) < level(tracks[start:stop, 0]) - 25


@pytest.mark.parametrize("decibels", [-10, -20, -30])
def test_a_call_that_is_taken_for_an_array_keeps_its_level(decibels):
    tracks, turns = conversation(1, 6)
    tracks = np.pad(tracks, ((0, 0), (0, 1)))
    tracks[turns[3][1] : turns[3][2]] = tracks[turns[3][1] : turns[3][2], ::-1]
    x = with_hiss(leaked(tracks, (decibels, -300)))
    for part in (x, x[turns[3][1] - RATE : turns[3][1] + RATE // 4]):
        y = linear(part, beamform=True, layout="array")
        assert level(y) == pytest.approx(level(part.sum(axis=1)), abs=5)
