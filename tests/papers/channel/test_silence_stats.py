from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.papers.channel.gaussians import parts, pooled
from kaldi_robust.papers.channel.layout import Layout, without_digital_silence
from kaldi_robust.papers.channel.stats import SilenceStats
from tests.papers.channel.channel_data import SOUNDS, training_stats, utterance
from tests.support import ROOT, speech


def quietest(feats):
    return feats[np.argsort(feats[:, 0], kind="stable")[: max(1, round(len(feats) / 10))]].astype(float)


def test_silence_is_the_quietest_tenth_of_each_utterance_across_batches():
    corpus = [utterance(seed) + seed % 7 for seed in range(150)]
    stats, frames = SilenceStats.estimate(iter(corpus)), np.concatenate([quietest(feats) for feats in corpus])
    np.testing.assert_allclose([stats.mean, stats.variance], [frames.mean(0), frames.var(0)], atol=1e-9)
    everything = np.concatenate(corpus).astype(float)
    np.testing.assert_allclose(pooled(stats.gaussians), [everything.mean(0), everything.var(0)], atol=1e-8)


def test_the_summary_of_speech_finds_every_sound():
    means = parts(training_stats().speech)[1][:, :13]
    assert np.abs(means[:, None] - SOUNDS).max(axis=2).min(axis=0).max() < 3


@given(st.integers(0, 99), st.integers(1, 60), st.integers(1, 4), st.sampled_from([0, 1, 9]))
def test_merging_equals_pooling_even_with_ties_and_few_frames(seed, frames, dim, levels):
    corpus = 1 + np.random.default_rng(seed).integers(0, levels + 1, (3, frames, dim))
    first, *others = (SilenceStats.estimate([feats]) for feats in corpus)
    merged, silence = first.merge(*others), np.concatenate([quietest(feats) for feats in corpus])
    np.testing.assert_allclose([merged.mean, merged.variance], [silence.mean(0), silence.var(0)], atol=1e-9)
    assert len(merged.gaussians) <= 16


def test_unlike_statistics_do_not_merge():
    with pytest.raises(kr.InputError, match="39 and of 13"):
        training_stats().merge(training_stats(deltas=False))
    with pytest.raises(kr.InputError, match=r"static_dim=3, but static_dim=13"):
        training_stats().merge(SilenceStats.estimate([kr.add_deltas(utterance(0))], static_dim=3))


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("use_energy", [False, True])
@pytest.mark.parametrize("dither", [0, 1])
def test_zeros_are_told_from_sound_in_the_extractors_output(rate, use_energy, dither):
    mfcc = kr.Mfcc(sample_frequency=rate, use_energy=use_energy, dither=dither)
    sound = speech(rate, rate=rate)
    padded = mfcc(np.r_[np.zeros(rate, np.int16), sound])
    np.testing.assert_array_equal(without_digital_silence(padded, Layout.of(padded)), padded[100:])


def test_zeros_in_a_filter_bank_are_found_and_are_no_training_data():
    zeros = kr.Fbank(dither=0)(np.zeros(4000, np.int16))
    with pytest.raises(kr.InputError, match="no frames"):
        SilenceStats.estimate([zeros, np.empty((0, 0))])


@pytest.mark.parametrize("binary", [True, False])
def test_a_round_trip_is_exact(binary):
    stats = training_stats()
    kr.save_stats("s", stats, binary=binary)
    loaded = kr.load_stats("s", SilenceStats)
    np.testing.assert_array_equal(loaded.silence, stats.silence)
    np.testing.assert_array_equal(loaded.speech, stats.speech)
    assert loaded.static_dim == 13


def test_version_1_opens():
    stats = kr.load_stats(ROOT / "tests/formats/silence-1.txt", SilenceStats)
    assert (stats.mean.tolist(), stats.variance.tolist(), stats.static_dim) == ([41, -2], [2, 3], 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 1 6", "1 6", "shapes"),
        ("1 1 6", "1 0 6", "not positive"),
        ("9 8", "9 -8", "negative"),
        ('"silence_gaussians": 2', '"silence_gaussians": 4', "4 of 3"),
        ('"static_dim": 2', '"static_dim": 3', "3 of 2"),
        ('"static_dim": 2', '"static_dim": "2"', "2 of 2"),
    ],
)
def test_damaged_files_are_refused(old, new, message):
    Path("s").write_text((ROOT / "tests/formats/silence-1.txt").read_text().replace(old, new))
    with pytest.raises(kr.InputError, match=message):
        kr.load_stats("s", SilenceStats)
