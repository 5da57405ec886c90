"""Channel equalisation on features other than Kaldi's default MFCCs."""

import numpy as np
import pytest

import kaldi_robust as kr
from tests.support import needs_shared, real_speaker

EXTRACTORS = [
    kr.Mfcc(num_mel_bins=40, num_ceps=40, use_energy=False, high_freq=-400),
    kr.Mfcc(num_mel_bins=40, num_ceps=40),
    kr.Mfcc(num_mel_bins=40, num_ceps=40, use_energy=False, dither=0),
    kr.Mfcc(htk_compat=True),
    kr.Mfcc(htk_compat=True, use_energy=False),
    kr.Fbank(),
    kr.Fbank(num_mel_bins=80),
    kr.Fbank(num_mel_bins=40, dither=0, use_energy=True),
]


@needs_shared
@pytest.mark.parametrize("extractor", EXTRACTORS)
def test_zeros_before_the_speech_do_not_move_it(extractor):
    *training, test = real_speaker().values()
    stats = kr.SilenceStats.estimate(map(extractor, training), static_dim=extractor.dim)
    feats = extractor(np.r_[np.zeros(16000), 3.0 * test], full_scale=32768)
    moved = kr.apply_channel_eq(feats, stats)[100:] - kr.apply_channel_eq(feats[100:], stats)
    assert np.abs(moved).max() < 0.3


@needs_shared
def test_the_energy_may_come_last():
    feats = [kr.Mfcc()(samples) for samples in real_speaker().values()]
    rolled = [np.roll(matrix, -1, axis=1) for matrix in feats]
    first, last = (
        kr.apply_channel_eq(f[0] + 2, kr.SilenceStats.estimate(f), alpha=1, dims="energy") for f in (feats, rolled)
    )
    np.testing.assert_allclose(np.roll(last, 1, axis=1), first, atol=0.05)


@needs_shared
def test_the_quiet_frames_of_a_filter_bank_are_found_by_all_its_bands():
    feats = [kr.Fbank()(samples) for samples in real_speaker().values()]
    quiet = np.vstack([matrix[np.argsort(matrix.mean(axis=1))[: round(len(matrix) / 10)]] for matrix in feats])
    stats = kr.SilenceStats.estimate(feats)
    np.testing.assert_allclose(stats.mean, quiet.mean(axis=0), atol=1e-3)
    hum = feats[0].copy()
    hum[:, 0] = hum[::-1, 0]  # the lowest band now says nothing of where the pauses are
    moves = [(kr.apply_channel_eq(matrix, stats, alpha=1) - matrix)[0, 1:] for matrix in (hum, feats[0])]
    np.testing.assert_allclose(*moves, atol=0.3)
