"""Speech detection, segments and measures, in Python."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.front_end.speech.detection import SegmentOptions, decisions, segments_of
from kaldi_robust.front_end.speech.frames import SpeechFrames
from kaldi_robust.simulate.mixing import at_ratio
from tests.support import read_sentence

SENTENCE = read_sentence() / 32768
LOUD = np.flatnonzero(np.abs(SENTENCE) > 0.1 * np.abs(SENTENCE).max())[[0, -1]]
GAP = 48000


def noise(kind, length):
    time = np.arange(length) / 16000
    if kind == "tune":
        pitch = 220 * 2 ** (np.random.default_rng(0).integers(12, size=length // 4000 + 1).repeat(4000)[:length] / 12)
        return sum(np.sin(2 * np.pi * k * pitch * time) / k for k in (1, 2, 3, 4)) * np.exp(-8 * (time % 0.25))
    return signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=length))


def frames_of(chances, clarity=0.0):
    loudness = np.random.default_rng(0).random(len(chances))
    return SpeechFrames(chances, loudness, np.full(len(chances), clarity), None, 0.01, len(chances) / 100)


def recording(kind, snr):
    """The sentence twice, with gaps around it. Also the first and last loud sample of each."""
    speech = np.pad(np.tile(np.pad(SENTENCE, (GAP, 0)), 2), (0, GAP))
    spans = [GAP + n * (GAP + len(SENTENCE)) + LOUD for n in range(2)]
    return speech + at_ratio(noise(kind, len(speech)), SENTENCE, snr), spans


@pytest.mark.parametrize("kind", ["hiss", "tune"])
@pytest.mark.parametrize("snr", [3, 40])
def test_speech_is_found_and_noise_is_not(kind, snr):
    samples, spans = recording(kind, snr)
    flags, free = kr.robust_vad(samples, 16000), np.ones(kr.Mfcc().num_frames(len(samples)), bool)
    for start, stop in spans:
        assert flags[start // 160 : stop // 160].mean() > 0.8
        free[start // 160 - 30 : stop // 160 + 50] = False
    assert set(flags) == {0, 1} and flags[free].mean() < 0.05
    segments = 16000 * np.array(kr.segment(samples, 16000, min_pause=1.5))
    assert segments.shape == (2, 2) and (np.abs(segments - spans) < 16000).all()
    assert (segments[:, 0] < np.array(spans)[:, 0]).all() and (segments[:, 1] > np.array(spans)[:, 1]).all()


@pytest.mark.parametrize("length", [0, 1, 399, 400, 7777])
@pytest.mark.parametrize(
    "options", [{}, {"snip_edges": False}, {"frame_shift": 30, "frame_length": 40}, {"sample_frequency": 8000}]
)
def test_the_frames_are_those_of_the_features(length, options):
    mfcc, samples = kr.Mfcc(**options), SENTENCE[8000 : 8000 + length]
    assert len(kr.robust_vad(samples, mfcc.sample_frequency, mfcc)) == len(mfcc(samples, full_scale=1))


def test_a_stream_gives_the_chance_of_speech_for_what_it_returns():
    (samples, spans), stream, chances = recording("hiss", 10), kr.EnhanceStream(16000), []
    for chunk in np.array_split(samples, 100):
        assert abs(len(stream.process(chunk)) / 160 - len(stream.speech)) <= 2
        chances.extend(stream.speech)
    start, stop = spans[1] // 160
    assert np.mean(chances[start:stop]) > 0.7 and np.mean(chances[start - 200 : start - 20]) < 0.15


@given(
    st.lists(st.tuples(st.integers(1, 900), st.sampled_from([0, 0.3, 1])), min_size=1, max_size=12),
    st.floats(1.1, 6),
    st.floats(0, 0.5),
    st.floats(0, 1),
)
def test_segments_are_in_order_and_short_enough_and_lose_no_sure_speech(runs, max_length, padding, min_pause):
    chances = np.concatenate([np.full(*run, np.float32) for run in runs])
    heard = frames_of(chances)
    segments = segments_of(heard, SegmentOptions(max_length=max_length, padding=padding, min_pause=min_pause))
    assert all(0 <= start < end <= min(start + max_length, heard.seconds) + 1e-9 for start, end in segments)
    assert all(first[1] <= second[0] for first, second in pairwise(segments))
    for end, (length, chance) in zip(np.cumsum([length for length, _ in runs]), runs, strict=True):
        if chance == 1 and length >= 30:
            times = np.arange(end - length + 0.5, end) / 100
            assert all(any(start <= time <= stop for start, stop in segments) for time in times)


def test_a_doubtful_sound_beside_speech_is_kept_only_briefly():
    chances = np.repeat(np.float32([0.4, 1, 0.4]), [2000, 300, 2000])
    heard = frames_of(chances)
    ((start, end),) = segments_of(heard, SegmentOptions(padding=0))
    assert 19.5 < start < 19.8 and 23.2 < end < 23.5


@pytest.mark.parametrize("other", [0, 0.96, 0.9999])
@pytest.mark.parametrize(
    ("chance", "length", "clarity", "is_kept"),
    [(0.99, 30, 0, True), (0.96, 300, 0, True), (0.96, 30, 1, True), (0.96, 30, 0, False), (0.8, 300, 1, False)],
)
def test_a_likely_voice_counts_if_it_lasts_or_is_clear_whoever_else_speaks(other, chance, length, clarity, is_kept):
    chances = np.repeat(np.float32([0, other, 0, chance, 0]), [300, 300, 300, length, 300])
    segments = segments_of(frames_of(chances, clarity), SegmentOptions())
    assert any(start < 9 and end > 9 + length / 100 for start, end in segments) == is_kept


@given(
    st.lists(st.tuples(st.integers(1, 200), st.floats(0, 1, width=32)), min_size=1, max_size=8),
    st.lists(st.tuples(st.integers(0, 2000), st.integers(1, 500)), min_size=1, max_size=4),
    st.sampled_from([0, 1]),
    st.floats(0.1, 0.9),
)
def test_clear_turns_anywhere_take_no_frame_from_the_speech(runs, turns, clarity, threshold):
    chances = np.concatenate([np.full(*run, np.float32) for run in runs])
    chances = np.pad(chances, 500)
    alone = decisions(frames_of(chances, clarity), threshold)
    for start, length in turns:
        chances[start : start + length] = 1
    assert decisions(frames_of(chances, clarity), threshold)[alone].all()


@pytest.mark.parametrize("snr", [0, 10, 20])
def test_the_ratio_is_that_of_the_mixture(snr):
    (row,) = kr.inspect(SENTENCE + at_ratio(noise("hiss", len(SENTENCE)), SENTENCE, snr), 16000)
    assert row["snr_db"] == pytest.approx(snr, abs=3)


def test_each_fault_shows_in_its_column():
    tail = np.random.default_rng(0).normal(size=12000) * 10 ** (-3 * np.arange(12000) / 12000)
    peak = 0.2 * np.abs(SENTENCE).max()
    clean, echoing, narrow, clipped, silent = kr.inspect(
        [
            SENTENCE,
            signal.fftconvolve(SENTENCE, tail / np.linalg.norm(tail))[: len(SENTENCE)],
            signal.fftconvolve(SENTENCE, signal.firwin(401, 3400, window="blackman", fs=16000), "same"),
            SENTENCE.clip(-peak, peak),
            0 * SENTENCE,
        ],
        16000,
    )
    assert clean["level_dbfs"] == pytest.approx(20 * np.log10(SENTENCE.std()), abs=0.01)
    assert clean["advice"] == "leave it as it is" and clean["bandwidth_hz"] > 7000 and not clean["clipped_share"]
    assert echoing["echo_db"] > clean["echo_db"] + 10 and "echo" in echoing["advice"]
    assert 3250 <= narrow["bandwidth_hz"] <= 3750 and "narrow" in narrow["advice"]
    assert clipped["clipped_share"] == pytest.approx(np.mean(np.abs(SENTENCE) >= peak), rel=0.02)
    assert silent["advice"] == "no speech" and silent["level_dbfs"] is silent["snr_db"] is None
