"""What real arrays bring. No fault may give a result worse than the best single channel."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import kaldi_robust as kr
from tests.microphones.arrays import best_single, clarity, heard, response, scene
from tests.support import read_sentence, speech

modes = pytest.mark.parametrize("online", [False, True])


def linear(x, rate=16000, **options):
    """The result, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        y = kr.enhance(x, rate, strength=0, **{"beamform": "dereverb" not in options, **options})
    assert np.isfinite(y).all() and len(y) == len(x)
    return y, " ".join(str(each.message) for each in caught)


def settled(x, online):
    """A live filter cannot know its room or its faults beforehand, so it first hears a little of the speech."""
    before = len(x) // 4 * online
    y, said = linear(np.vstack([x[len(x) // 2 :][:before], x]), online=online)
    return y[before:], said


@modes
@pytest.mark.parametrize(("channels", "spread", "gain"), [(2, 6, 3), (4, 6, 7), (4, 50, 7), (8, 6, 8), (16, 10, 8)])
def test_an_array_beats_its_best_microphone(channels, spread, gain, online):
    x, dry = scene(channels, spread)
    y, said = settled(x, online)
    assert clarity(y, dry) > best_single(x, dry) + gain / (3 if online else 1) and not said


def hum(length):
    return sum(np.sin(2 * np.pi * 50 * k * np.arange(length) / 16000) / k for k in range(1, 70))


FAULTS = {
    "dead": (lambda x: 0 * x, "channel 0 is silent"),
    "hissing": (lambda x: np.random.default_rng(0).normal(0, 1e-4, len(x)), "channel 0 hears only steady noise"),
    "only hum": (lambda x: 0.1 * hum(len(x)), "channel 0 hears only steady noise or hum"),
    "some hum": (lambda x: x + 2 * x.std() * hum(len(x)), ""),
    "clipped": (lambda x: 8 * x.clip(-0.1 * x.max(), 0.1 * x.max()), "channel 0 is clipped"),
    "inverted": (lambda x: -x, ""),
    "quiet": (lambda x: x / 100, ""),
    "gaps": (lambda x: x * (np.arange(len(x)) // 8000 % 4 < 3), "channel 0 "),
}


@modes
@pytest.mark.parametrize("channels", [2, 4])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_first_channel_does_no_harm_and_is_named(fault, channels, online):
    (x, dry), (spoil, message) = scene(channels, snr=15), FAULTS[fault]
    x = np.column_stack([spoil(x[:, 0]), x[:, 1:]])
    y, said = settled(x, online)
    assert clarity(y, dry) > best_single(x, dry) - 0.3 * online
    assert 0.3 < y.std() / x[:, 1].std() < 1.2 and message in said


@modes
def test_identical_channels_are_as_good_as_one(online):
    x, dry = scene(1)
    assert clarity(linear(np.tile(x, 3), online=online)[0], dry) > best_single(x, dry) - 0.3 * online


@modes
@pytest.mark.parametrize("places", [2, 6])
def test_talkers_who_take_turns_or_move_are_each_kept(online, places):
    rng, (x, dry) = np.random.default_rng(1), scene(snr=5, repeats=2)
    noise = x - scene(snr=200, repeats=2)[0]
    turns = np.array_split(np.arange(len(dry)), places)
    x = noise + sum(heard(dry * np.isin(np.arange(len(dry)), turn), response(rng, 4, 6)) for turn in turns)
    y = linear(x, online=online)[0]
    for turn in turns:  # a filter that changes has no one response, so this goes by the features
        wanted, ours, *singles = (kr.Fbank()(each[turn], full_scale=1) for each in (dry, y, *x.T))
        best = min((each - wanted).std(axis=0).mean() for each in singles)
        assert (ours - wanted).std(axis=0).mean() < best * (1.02 if online and places > 2 else 1)  # turns of a second


@modes
@pytest.mark.parametrize("length", [0, 1, 100, 1025, 3000, 8000])
def test_an_utterance_too_short_for_a_filter_comes_no_further_from_the_dry_speech(length, online):
    x, dry = scene(snr=15)

    def error(y, start):
        return min(np.square(y - dry[start - lag :][:length]).sum() for lag in range(7))

    ours = given_ = 0
    for start in range(10000, 60000, 10000):
        stream, part = kr.EnhanceStream(16000, strength=0, beamform=True), x[start : start + length]
        y = np.r_[stream.process(part), stream.finish()] if online or length < 4 else linear(part)[0]
        ours, given_ = ours + error(y, start), given_ + np.mean([error(channel, start) for channel in part.T])
    assert y.shape == (length,) and (length < 1000 or ours < 1.1 * given_)


@modes
@pytest.mark.parametrize("option", ["beamform", "dereverb"])
def test_digital_silence_stays_and_extreme_levels_change_nothing_else(option, online):
    options, x = {option: True, "online": online}, np.pad(scene()[0], ((16000, 16000), (0, 0)))
    assert not linear(0 * x, **options)[0].any()
    y = linear(x, **options)[0]
    assert not y[:14000].any()
    for gain in (1e-3, 1e4):
        assert (linear(gain * x, **options)[0] / gain - y).std() < 0.03 * y.std()


@modes
def test_a_call_with_a_party_on_each_channel_is_named_and_keeps_both(online):
    first = read_sentence() / 32768
    x = np.column_stack([np.r_[first, 0 * first], np.r_[0 * first, first[::-1]]])
    x += np.random.default_rng(0).normal(0, 1e-4, x.shape)
    y, said = linear(x, online=online)
    assert "so they are added up" in said
    for party, part in enumerate(np.split(np.arange(len(x)), 2)):
        assert clarity(y[part], x[part, party]) > 8
    apart, said = linear(x, dereverb=True, online=online)
    assert apart[len(first) + 8000 :, 0].std() < 0.02 * first.std() and "added up" not in said


@modes
@pytest.mark.parametrize(("channels", "gain"), [(1, 0.3), (4, 2)])
def test_dereverberation_clears_every_channel_and_spares_dry_speech(channels, gain, online):
    x, dry = scene(channels, snr=30, repeats=2)
    y = linear(x, dereverb=True, online=online)[0]
    assert all(clarity(after, dry) > clarity(before, dry) + gain for before, after in zip(x.T, y.T, strict=True))
    assert (linear(dry, dereverb=True, online=online)[0] - dry).std() < 0.25 * dry.std()


@pytest.mark.parametrize("rate", [8000, 44100])
def test_other_rates_gain_alike_and_keep_their_alignment(rate):
    x, dry = scene()
    y = signal.resample_poly(linear(signal.resample_poly(x, rate, 16000), rate)[0], 16000, rate)[: len(dry)]
    assert clarity(y, dry) > best_single(x, dry) + 6
    assert 0 <= np.abs(signal.correlate(y, dry)).argmax() - (len(dry) - 1) <= 6


def test_a_long_recording_has_no_seams():
    x, dry = scene(repeats=5)
    y = linear(x)[0]
    assert min(clarity(a, b) for a, b in zip(np.split(y, 5), np.split(dry, 5), strict=True)) > best_single(x, dry) + 7


@given(cuts=st.lists(st.integers(0, 24000), max_size=6), option=st.sampled_from(["beamform", "dereverb"]))
@settings(max_examples=12)
def test_streams_give_the_whole_however_it_is_cut(cuts, option):
    x, options = scene()[0][:24000], {option: True, "full_scale": 1}
    audio, feats = kr.EnhanceStream(16000, **options), kr.RobustStream(kr.Fbank(), key="u", **options)
    chunks, given_, made = np.split(x, sorted(cuts)), 0, []
    for chunk in chunks:
        made.append(audio.process(chunk))
        given_ += len(chunk)
        assert given_ - sum(map(len, made)) <= audio.latency * 16000
    np.testing.assert_allclose(
        np.concatenate([*made, audio.finish()]), kr.enhance(x, 16000, online=True, **options), atol=2e-5
    )
    expected = kr.robust_feats({"u": x}, kr.Fbank(), online=True, **options)["u"]
    np.testing.assert_allclose(np.vstack([*map(feats.process, chunks), feats.finish()]), expected, atol=5e-3)


def test_a_stream_keeps_its_filters_over_a_restart_and_refuses_another_shape():
    (x, dry), stream, results = scene(), kr.EnhanceStream(16000, strength=0, beamform=True), []
    for _ in range(2):
        results.append(clarity(np.concatenate([stream.process(x), stream.finish()]), dry))
        stream.restart()
    assert results[1] > results[0] + 1
    with pytest.raises(kr.InputError, match=r"\(samples, 4\), as the earlier"):
        stream.process(x[:100].T)


def test_shapes_and_limits():
    x = scene()[0][:8000]
    assert kr.enhance(x.T, 16000, dereverb=True).shape == (4, 8000)
    assert (
        kr.enhance(x.T, 16000, beamform=True).shape == kr.enhance(speech(8000), 16000, beamform=True).shape == (8000,)
    )
    with pytest.raises(kr.InputError, match="up to 32 channels"):
        kr.enhance(np.zeros((100, 33)), 16000, beamform=True)
