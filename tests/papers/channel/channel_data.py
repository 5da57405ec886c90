"""Cepstra with a known structure: pauses, and a few sounds between them."""

import numpy as np

from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.papers.channel.stats import SilenceStats

SILENCE = np.r_[50.0, -10, np.linspace(-6, 0, 11)]
SOUNDS = np.c_[np.linspace(72, 90, 6), np.random.default_rng(0).normal(0, 12, (6, 12))]
OFFSET = np.r_[7.0, np.random.default_rng(1).normal(0, 6, 12)].astype("f")


def utterance(seed, lead=20, sounds=12):
    """`lead` frames of silence, then sounds of 15 frames with a pause after every sixth."""
    rng = np.random.default_rng(seed)
    centres = [SILENCE] * lead
    for n, sound in enumerate(rng.permutation(sounds) % len(SOUNDS)):
        centres += [SOUNDS[sound]] * 15
        if n % 6 == 5:
            centres += [SILENCE] * 20
    return (centres + rng.normal(0, [1] + [3] * 12, (len(centres), 13))).astype("f")


def training_stats(deltas=True):
    corpus = [utterance(100 + seed) for seed in range(20)]
    return SilenceStats.estimate(map(add_deltas, corpus) if deltas else corpus)
