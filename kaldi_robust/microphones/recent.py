"""What a stream knows of its channels. It cannot survey what is still to come, so it goes by the last few seconds."""

from __future__ import annotations

from collections import deque

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.microphones.faults import Judge, Ranking, Reporter, clipped_shares, connected, group_energies
from kaldi_robust.microphones.lags import matches, peak_near, strengths, sure_anywhere
from kaldi_robust.microphones.levels import swings
from kaldi_robust.microphones.options import ARRAY, PARTIES

STEP = 8
"""The frames for which the filters stand still."""
MOST_LAG = 96
"""The frames by which a channel may be found to be late."""

_FRAMES = 256
_RANKING_STEPS = 2  # from one ranking to the next
_LAG_STEPS = 4
_LEAST_LAG = 0.7
_BETTER = 1.02  # a lag's strength over that of none


class Recent:
    """Judges the channels now and then. `told` is the value of --layout."""

    def __init__(self, channels: int, beamform: bool, reference: int, told: str) -> None:
        self._is_fixed = reference >= 0
        self._reference = max(reference, 0)
        self._told = told
        self._report = Reporter(beamform, is_live=True)
        self._energies: deque[Array] = deque(maxlen=_FRAMES // STEP)
        self._clipped: deque[Array] = deque(maxlen=_FRAMES // STEP)
        self._steps = 0
        order = sorted(range(channels), key=lambda channel: channel != self._reference)
        self.found = Ranking([[channel] for channel in order] if told == PARTIES else [order], {})
        self.lags = np.zeros(channels)
        """The frames by which each channel follows the earliest."""
        self.noise = np.zeros(channels)
        """Each channel's energy in a frame of a pause."""
        self._least_ratios = np.full((channels, channels), np.inf)  # of each channel's level to each other's

    def gains(self, like: int) -> Array:
        """What brings each channel's energy down to that of another, if it has always been louder than that."""
        ratios = self._least_ratios[:, like]
        return np.asarray(np.where(np.isfinite(ratios), 1 / ratios.clip(1), 1))

    @property
    def direct(self) -> list[int]:
        """The channels whose sum a beam stands for."""
        return [channels[0] for channels in self.found.sets]

    def _find_lags(self, energies: Array, judge: Judge) -> None:
        """A stream cannot wait for a late channel. What is known of one is kept over a pause."""
        least = 1e-6 * energies.max(axis=2) + 1e-20
        swung = [swings(each.T, floor) for each, floor in zip(energies, least, strict=True)]
        first = int(self.lags.argmin())
        lags = self.lags.copy()
        for channel in judge.lively:
            if channel != first:
                found = strengths(matches(swung[first], np.pad(swung[channel], ((MOST_LAG, MOST_LAG), (0, 0)))))
                is_sure = found.max() > max(sure_anywhere(energies.shape[2]), _BETTER * found[MOST_LAG])
                lags[channel] = peak_near(found, int(found.argmax())) - MOST_LAG if is_sure else 0
        self.lags = lags - lags.min()

    def _ranking(self, judge: Judge) -> Ranking:
        channels = list(range(len(self.lags)))
        left_out = judge.useless(channels)
        used = [channel for channel in channels if channel not in left_out]
        if self._told != PARTIES:
            late = self.lags - self.lags[used].min() >= _LEAST_LAG
            left_out |= {channel: "is late" for channel in used if late[channel]}
            used = [channel for channel in used if not late[channel]]
        alike = (judge.alike | (self._told == ARRAY)) & (self._told != PARTIES)
        sets = []
        for scene in connected(alike, used):
            (ranked,), faulty = judge.ranked(scene, self._reference, self._is_fixed)
            sets.append(ranked)
            left_out |= faulty
        return Ranking(sets, left_out)

    def add(self, spectra: Array, samples: Array) -> None:
        """Take the newest step."""
        self._energies.append(group_energies(spectra))
        self._clipped.append(clipped_shares(samples))
        self._steps += 1
        if self._steps % _RANKING_STEPS:
            return
        energies = np.concatenate(self._energies, axis=2)
        steps = energies.sum(axis=1).reshape(len(energies), -1, STEP).mean(axis=2)
        self.noise = np.sort(steps)[:, steps.shape[1] // 10]
        judge = Judge(energies, np.mean(self._clipped, axis=0))
        if judge.lively:
            ratios = np.where(judge.alike, judge.levels[:, None] / judge.levels, 1)
            np.minimum(self._least_ratios, ratios, out=self._least_ratios)
        if len(energies) > 1 and self._steps % _LAG_STEPS == 0:
            self._find_lags(energies, judge)
        self.found = self._ranking(judge)
        if not self._is_fixed:
            self._reference = self.direct[0]
        self._report.left_out(self.found.left_out)
        if len(self.found.sets) > 1:
            self._report.added("share no sound for now")
