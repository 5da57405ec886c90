"""Dereverberating every channel in one block of a recording, each with the help of those that hear its scene."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.microphones.faults import Reporter
from kaldi_robust.microphones.filters import Scene
from kaldi_robust.microphones.guard import Guard
from kaldi_robust.microphones.layout import Layout


def without_echo(samples: Array, rate: float, layout: Layout, guard: Guard, report: Reporter) -> Array:
    """From (channels, samples) to the same."""
    scene = Scene(samples, rate)
    judge = scene.judge()
    sets = [[channel] for channel in layout.idle]
    for group in layout.groups:
        ranking = judge.ranked(group, group[0], is_fixed=False)
        report.left_out(ranking.left_out)
        sets += [[channel] for channel in group] if layout.are_copies else ranking.all_sets()
    result = np.empty_like(samples)
    for channels in sets:
        for channel, drier in zip(channels, scene.dereverberated(channels), strict=True):
            guard.mend(drier, samples[channel : channel + 1])
            result[channel] = drier
    return result
