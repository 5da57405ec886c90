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

_FRAMES = 256
_RANKING_STEPS = 2  # from one ranking to the next
_LAG_STEPS = 4
_MOST_LAG = 96  # frames
_LEAST_LAG = 0.7
_BETTER = 1.02  # a lag's strength over that of none

_LOST_DB = 8.0, 12.0  # from the first to the second, a channel that is so much louder takes the output's place
_OVER_NOISE_DB = 10.0, 14.0
_SMOOTHING = 0.3  # the weight of the newest frame
_ECHO = 0.87  # of the output's energy in one frame, which it is right to remove from the next
_HOLD = 0.03  # the share by which a channel gives way again in each frame


class Recent:
    """Judges the channels now and then. `told` is the value of --layout."""

    def __init__(self, channels: int, beamform: bool, reference: int, told: str) -> None:
        self._is_fixed = reference >= 0
        self._reference = max(reference, 0)
        self._told = told
        self._report = Reporter(beamform)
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
                found = strengths(matches(swung[first], np.pad(swung[channel], ((_MOST_LAG, _MOST_LAG), (0, 0)))))
                is_sure = found.max() > max(sure_anywhere(energies.shape[2]), _BETTER * found[_MOST_LAG])
                lags[channel] = peak_near(found, int(found.argmax())) - _MOST_LAG if is_sure else 0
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
            self._report.parties()


def _ramp(above: Array, below: Array, decibels: tuple[float, float]) -> Array:
    low, high = decibels
    return np.asarray(((10 * np.log10((above + 1e-20) / (below + 1e-20)) - low) / (high - low)).clip(0, 1))


class LiveGuard:
    """The check that no speech is lost, frame by frame. There is no time to ask the estimator, so levels decide.

    If `joins`, one output stands for all channels, and else each has its own.
    """

    def __init__(self, channels: int, joins: bool) -> None:
        self._joins = joins
        self._had = np.zeros(channels)
        self._kept = np.zeros(1 if joins else channels)
        self._echoes = np.zeros((_MOST_LAG + 1, len(self._kept)))  # of the latest frames, with the newest first
        self._shares = np.zeros(channels)

    def _next_shares(self, energies: tuple[Array, Array], gains: Array, recent: Recent) -> Array:
        had, kept = energies
        self._had += _SMOOTHING * (had - self._had)
        self._kept += _SMOOTHING * (kept - self._kept)
        self._echoes[1:] = self._echoes[:-1]
        self._echoes[0] = explained = np.maximum(self._kept, _ECHO * self._echoes[1])
        if self._joins:
            explained = np.maximum(explained, self._echoes[recent.lags.clip(max=_MOST_LAG).astype(np.int64), 0])
        lost = _ramp(self._had * gains, explained, _LOST_DB) * _ramp(self._had, recent.noise, _OVER_NOISE_DB)
        self._shares = np.maximum(lost, self._shares - _HOLD)
        return self._shares

    def mended(self, filtered: Array, spectra: Array, recent: Recent, reference: int) -> Array:
        """The filtered spectra of some frames, with the channels' own wherever they have lost much.

        Where the channels are joined, the output has the level of the `reference`.
        """
        had, kept = (group_energies(each).sum(axis=1).T for each in (spectra, filtered))
        gains = recent.gains(reference) if self._joins else np.ones(1)
        shares = np.array([self._next_shares(each, gains, recent) for each in zip(had, kept, strict=True)], np.float32)
        if not shares.any():
            return filtered
        if not self._joins:
            return np.asarray(filtered + (spectra - filtered) * shares[:, :, None, None])
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        changes = spectra * np.sqrt(gains, dtype=np.float32)[:, None, None] - filtered
        return np.asarray(filtered + (changes * shares[:, :, None, None]).sum(axis=2, keepdims=True))
