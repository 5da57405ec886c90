"""What is kept alone is kept beside clearer or louder speech too."""

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.dsp.lazy import LazyArray
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.front_end.speech.frames import speech_frames
from kaldi_robust.front_end.speech.shadows import shadows
from kaldi_robust.simulate import noises
from kaldi_robust.simulate.mixing import at_ratio, with_noise
from tests.support import SHARED, echoing, needs_shared, read_sentence

RATE, SHIFT = 16000, 160
SENTENCE = read_sentence() / 32768
SENTENCE = SENTENCE[: len(SENTENCE) // SHIFT * SHIFT]


def in_segments(samples):
    """Whether each frame lies in a segment."""
    flags = np.zeros(len(samples) // SHIFT, bool)
    for start, end in kr.segment(samples, RATE):
        flags[round(100 * start) : round(100 * end)] = True
    return flags


def in_speech(samples):
    return kr.robust_vad(samples, RATE, kr.Mfcc(snip_edges=False)) > 0


def loud_frames(samples):
    powers = samples.reshape(-1, SHIFT).var(axis=1)
    return powers > 0.1 * powers.mean()


def kept_shares(turn, loud, order, pause=0.5, floor=0.0, clear=SENTENCE):
    """The least shares of a turn's loud frames in segments and in speech. In `order`, c is clear and t is the turn."""
    parts = [np.pad(turn if name == "t" else clear, (0, SHIFT * round(100 * pause))) for name in order]
    starts = np.cumsum([0, *map(len, parts)]) // SHIFT
    samples = np.concatenate(parts)
    samples = samples + floor * np.random.default_rng(0).normal(size=len(samples))
    own = [start for start, name in zip(starts, order, strict=False) if name == "t"]
    found = in_segments(samples), in_speech(samples)
    return [min(flags[start : start + len(loud)][loud].mean() for start in own) for flags in found]


def distant(samples, decibels, seed=0):
    """In a room with noise, and that much quieter."""
    hum = noises.coloured(np.random.default_rng(seed), len(samples), slope=1)
    return with_noise(echoing(echoing(samples)), hum, 12) * 10 ** (-decibels / 20)


@settings(max_examples=15)
@given(
    st.integers(0, 35),
    st.sampled_from(["ct", "tc", "ctctc", "cct"]),
    st.sampled_from([0, 0.1, 0.5, 2]),
    st.sampled_from([0, 1e-6, 1e-4]),
    st.integers(0, 100),
)
def test_a_distant_talker_is_kept_beside_a_near_one(decibels, order, pause, floor, seed):
    turn = distant(SENTENCE, decibels, seed)
    of_segments, of_speech = kept_shares(turn, loud_frames(SENTENCE), order, pause, floor)
    assert of_segments > 0.97 and of_speech > 0.9


@pytest.mark.parametrize("order", ["ct", "tc", "ctct"])
def test_a_talker_in_loud_noise_is_kept_beside_a_clear_one(order):
    rng = np.random.default_rng(0)
    din = noises.melody(rng, len(SENTENCE)) + noises.coloured(rng, len(SENTENCE), slope=1)
    of_segments, of_speech = kept_shares(with_noise(SENTENCE, din, -9), loud_frames(SENTENCE), order)
    assert of_segments > 0.9 and of_speech > 0.8


@pytest.mark.parametrize("floor", [0, 1e-6, 1e-4])
@pytest.mark.parametrize("decibels", [10, 25])
def test_a_distant_word_is_kept_between_clear_turns(floor, decibels):
    middle = SHIFT * (np.abs(SENTENCE).argmax() // SHIFT)
    word = np.pad(SENTENCE[middle - 3200 : middle + 3200] * signal.windows.tukey(6400, 0.2), 3200)
    of_segments, of_speech = kept_shares(distant(word, decibels), loud_frames(word), "ctc", pause=2, floor=floor)
    assert of_segments == 1 and of_speech > 0.8


@pytest.mark.parametrize("kind", [noises.melody, noises.dishes, noises.swelling])
@pytest.mark.parametrize("decibels", [0, 25])
def test_music_and_noise_between_clear_turns_stay_out(kind, decibels):
    between = at_ratio(kind(np.random.default_rng(0), 8 * RATE), SENTENCE, decibels)
    flags = in_segments(np.r_[SENTENCE, between, SENTENCE])
    assert not flags[len(SENTENCE) // SHIFT + 100 :][:600].any()


def test_a_shadow_is_read_again_but_watched_once():
    samples = (32768 * np.r_[SENTENCE, distant(SENTENCE, 30), np.zeros(10 * RATE)]).astype(np.float32)
    read, watched = [], []

    def fetch(start, stop):
        read.append(stop - start)
        return samples[start:stop]

    speech_frames(LazyArray(samples.shape, fetch), RATE, load_weights(""), watched.append)
    np.testing.assert_array_equal(np.concatenate(watched), samples)
    assert 0.8 * len(SENTENCE) < sum(read) - len(samples) < 1.2 * len(SENTENCE)


@pytest.mark.parametrize(("quiet", "swing", "count"), [(1e-3, 10, 1), (1e-3, 1, 0), (0.1, 10, 0)])
def test_a_shadow_is_far_quieter_and_has_syllables_however_long_the_silence_before_it(quiet, swing, count):
    turn = quiet * np.tile(np.repeat([1, swing, 1], 20), 5)
    powers = np.r_[np.ones(1000), np.zeros(5000), turn]
    found = list(shadows(powers, np.full(len(powers), 0.5)))
    assert len(found) == count
    assert all(6000 <= shadow.frames.start <= 6010 and shadow.frames.stop == len(powers) for shadow in found)


@needs_shared
def test_each_turn_of_a_call_is_kept_though_one_is_a_faint_word():
    turns = [soundfile.read(path)[0] for path in sorted(SHARED.glob("data/calls/hv057-010eaccb-*"))]
    parts = [np.pad(turn, (0, 16000)) for turn in turns]
    segments = kr.segment(np.concatenate(parts), 8000)
    assert len(turns) == 7
    for turn, first in zip(turns, np.cumsum([0, *map(len, parts)]), strict=False):
        loudest = (first + np.abs(turn).argmax()) / 8000
        assert any(start < loudest < end for start, end in segments)


@needs_shared
@pytest.mark.parametrize("order", ["ct", "tc"])
def test_a_talker_in_recorded_music_is_kept_beside_a_clear_one(order):
    def read(pattern):
        samples = np.concatenate([soundfile.read(path)[0] for path in sorted(SHARED.glob(f"data/{pattern}"))])
        return samples[: len(samples) // SHIFT * SHIFT]

    talker = read("librispeech/5142-*")
    turn = with_noise(talker, np.resize(read("noise/music.wav"), len(talker)), 0)
    of_segments, of_speech = kept_shares(turn, loud_frames(talker), order, clear=read("librispeech/1089-*"))
    assert of_segments > 0.99 and of_speech > 0.95
