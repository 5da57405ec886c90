"""Wrong statistics, too little audio and exponents on a bound give unchanged audio or a refusal, with the reason."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.papers.ppdn.audio import ppdn_normalizer
from kaldi_robust.papers.ppdn.normalize import Normalizer, PpdnOptions
from tests.corpus.corpora import contents, write_files
from tests.papers.ppdn import plain_ppdn as plain
from tests.support import SHARED, needs_shared, read_sentence, run, speech

SENTENCE = read_sentence()
TIME = np.arange(160000) / 16000


def stats_of(samples, rate=16000, **chosen):
    return kr.PpdnStats.estimate([samples], rate, full_scale=32768, **chosen)


def hiss(length, level):
    return np.random.default_rng(0).normal(0, level, length)


def bursts():
    """A test signal: loud noise for a tenth of each second, over a faint floor."""
    return hiss(len(TIME), 1) * np.where(TIME % 1 < 0.1, 6000, 2)


def streamed(samples, **options):
    stream = kr.PpdnStream(16000, **options)
    return np.concatenate([*map(stream.process, np.array_split(samples, 5)), stream.finish()])


def batch(samples, **options):
    return kr.apply_ppdn(samples, 16000, **options)


def online(samples, **options):
    return batch(samples, online=True, **options)


# The least frames of each form. The first takes 100 ms, and each further one 10 ms.
every_form = pytest.mark.parametrize(("form", "frames"), [(batch, 30), (online, 10), (streamed, 10)])


def samples_in(frames):
    return 1600 + 160 * (frames - 1)


@every_form
@settings(max_examples=15)
@given(share=st.floats(0, 1), start=st.integers(8000, 60000))
def test_a_moment_of_speech_is_left_as_it_is(form, frames, share, start):
    word = SENTENCE[start : start + 1 + int(share * (samples_in(frames) - 2))]
    with pytest.warns(kr.InputWarning, match=f"left as it is.*needs {frames}"):
        np.testing.assert_array_equal(np.rint(form(word)), word)


@every_form
def test_with_enough_frames_the_guard_changes_no_bit(form, frames):
    samples = speech(samples_in(frames))
    np.testing.assert_array_equal(form(samples), form(samples, min_frames=2))
    assert np.abs(form(samples) - samples).max() > 500
    assert np.abs(form(samples[:-1], min_frames=2) - samples[:-1]).max() > 500


def test_digital_silence_does_not_count_towards_the_frames():
    samples = np.pad(speech(1600), 16000)
    with pytest.warns(kr.InputWarning, match="left as it is"):
        np.testing.assert_array_equal(np.rint(batch(samples)), samples)


def test_a_short_utterance_takes_its_speakers_exponents_unless_all_are_short():
    word, normalizer = speech(4000), ppdn_normalizer(16000)
    assert np.abs(np.concatenate([*normalizer.together([word, speech()])[0]]) - word).max() > 500
    with pytest.warns(kr.InputWarning, match="left as it is"):
        np.testing.assert_array_equal(np.rint(np.concatenate([*normalizer.together([word] * 9)[0]])), word)


@pytest.mark.parametrize("form", [batch, online, streamed])
def test_statistics_that_would_destroy_speech_or_rest_on_a_moment_are_refused(form):
    with pytest.raises(kr.InputError, match="would destroy speech; compute them"):
        form(SENTENCE, clean_stats=stats_of(bursts()))
    with pytest.raises(kr.InputError, match="rest on 41 frames"):
        form(SENTENCE, clean_stats=stats_of(SENTENCE[16000:24000]))


@pytest.mark.parametrize("wrong", [SENTENCE + hiss(len(SENTENCE), 1500), np.rint(8000 * np.sin(2765 * TIME))])
def test_statistics_of_noisy_speech_or_a_tone_leave_clean_speech_alone_and_say_that_they_are_weak(wrong):
    with pytest.warns(kr.InputWarning, match="leave most noise in the audio"):
        result = batch(SENTENCE, clean_stats=stats_of(wrong))
    np.testing.assert_array_equal(np.rint(result), SENTENCE)


def test_statistics_of_padded_speech_are_doubted():
    padded = np.pad(SENTENCE, 16000)
    with pytest.warns(kr.InputWarning, match="gated or padded, so they cut into soft speech"):
        batch(SENTENCE, clean_stats=stats_of(padded + hiss(len(padded), 0.5)))


@pytest.mark.parametrize("rate", [8000, 16000, 48000])
@pytest.mark.parametrize(
    "chosen", [{}, {"window_length": 20, "num_channels": 1}, {"window_length": 400, "num_channels": 100}]
)
def test_statistics_of_clean_speech_pass_at_any_rate_and_settings(rate, chosen):
    samples = np.rint(signal.resample_poly(SENTENCE.astype(float), rate, 16000))
    stats = stats_of(samples, rate, **chosen)
    np.testing.assert_array_equal(ppdn_normalizer(rate, stats).clean_ratios, stats.ratios)


@needs_shared
def test_the_statistics_of_any_one_speaker_pass():
    for folder in sorted((SHARED / "data/an4/wav/an4_clstk").iterdir())[::3]:
        stats = kr.PpdnStats.estimate((kr.read_audio(file)[0] for file in sorted(folder.glob("*.wav"))[:6]), 16000)
        assert ppdn_normalizer(16000, stats).rate == 16000


def test_unclipped_exponents_leave_the_bands_that_the_statistics_had_empty():
    clean = stats_of(SENTENCE)
    narrow = replace(clean, ratios=np.r_[clean.ratios[:32], np.full(8, 0.3)])
    with pytest.warns(kr.InputWarning, match="8 of the 40 bands are left as they are"):
        result = batch(SENTENCE, clean_stats=narrow, clip_exponents=False)
    np.testing.assert_allclose(result, SENTENCE, atol=1)
    unguarded = Normalizer(narrow, PpdnOptions(clip_exponents=False))(SENTENCE)
    assert np.abs(unguarded - SENTENCE).max() > 1000


def test_an_exponent_that_ends_on_the_lowest_bound_is_not_used():
    clean = stats_of(SENTENCE)
    powers = plain.Chain(SENTENCE, 16000).powers
    beyond = replace(clean, ratios=plain.ratio(powers**0.05))
    with pytest.warns(kr.InputWarning, match="40 of the 40 bands"):
        result = Normalizer(beyond, PpdnOptions(clip_exponents=False))(SENTENCE)
    np.testing.assert_array_equal(np.rint(result), SENTENCE)


@pytest.mark.parametrize(
    "command",
    [
        "apply-ppdn --clean-stats=bursts scp:wav.scp ark:out",
        "apply-ppdn --clean-stats=bursts --online a1.wav out",
        "apply-ppdn --clean-stats=bursts --data-dir . ../new",
        "compute-mfcc-feats --ppdn=batch --ppdn-clean-stats=bursts scp:wav.scp ark:out",
        "kaldi-robust make-feats --ppdn=online --ppdn-clean-stats=bursts .",
        "compute-ppdn-stats scp:bursts.scp out",
    ],
)
def test_programs_refuse_such_statistics_once_and_replace_nothing(data, command):
    kr.save_stats("bursts", stats_of(bursts()))
    write_files({"out": "earlier", "bursts.wav": bursts(), "bursts.scp": "u bursts.wav\n"})
    before = contents(".")
    log = run(*command.split(), status=1 if command.startswith("compute-ppdn") else 255).log
    assert log.count("would destroy speech") == 1
    assert contents(".") == before and not Path("../new").exists()


def test_programs_warn_once_of_weak_statistics_and_name_a_short_utterance(data):
    assert "leave most noise" in run("compute-ppdn-stats", "scp:wav.scp", "noisy").log
    write_files({"b1.wav": speech(4000)})
    for command in ("apply-ppdn --clean-stats=noisy", "compute-mfcc-feats --ppdn=batch --ppdn-clean-stats=noisy"):
        log = run(*command.split(), "scp:wav.scp", "ark:out").log
        assert log.count("leave most noise") == log.count("left as it is") == 1
        assert "b1: the audio is left as it is" in log and "Done 4 out of 4" in log
