"""Which channels of an array are faulty for now, and which is the best. Each block of a recording is judged anew.

It goes by the energies of some bands over time. Speech makes them swing, and echo, noise and hum flatten them: Wolf and
Nadeu, "Channel selection measures for multi-microphone speech recognition".
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import LEAST_PEAK
from kaldi_robust.errors import warn

IS_SILENT = "is silent"
IS_STEADY = "hears only steady noise or hum"

_BANDS = slice(1, 14)  # groups of bins, from 250 to 3,500 Hz
_STEADY = 0.6  # steady noise swings by 0.4 in the logarithm of the energy
_ALIKE = 0.4  # the correlation of two channels' swings
_LEAST_FRAMES = 30
_CLIPPED = 1e-3  # of the samples
_DROPPED = 0.05  # of the frames
_QUIET = 0.3  # of the median level
_LOYALTY = 1.3  # to the last reference, since a change moves the phase and the level


class Ranking(NamedTuple):
    sets: list[list[int]]
    """Sets of sound channels that hear the same scene, each with its best first."""
    left_out: dict[int, str]
    """The other channels, with the reasons."""

    def all_sets(self) -> list[list[int]]:
        """The sets, and each channel that is left out as a set of its own."""
        return self.sets + [[channel] for channel in self.left_out]


def group_energies(spectra: Array) -> Array:
    """The (channels, groups of bins, frames) energies that a ranking goes by."""
    bands = spectra[_BANDS] if len(spectra) > _BANDS.start else spectra
    return np.einsum("btcpl,btcpl->cbt", bands, bands).astype(np.float64)


def clipped_shares(samples: Array) -> Array:
    """For each of (channels, samples), the share that lies at its peak, beyond the few that always do."""
    sizes = np.abs(samples)
    peaks = sizes.max(axis=1, keepdims=True, initial=0)
    at_peak = ((sizes >= 0.999 * peaks) & (peaks > LEAST_PEAK)).sum(axis=1)
    return np.maximum(at_peak - 4, 0) / max(samples.shape[1], 1)


def more_clipped(shares: Array) -> Array:
    """Which of those `clipped_shares` are clearly worse than the best."""
    return np.asarray(shares > _CLIPPED + 3 * shares.min())


def connected(alike: Array, channels: Sequence[int]) -> list[list[int]]:
    """The sets of those channels that chains of alike pairs join."""
    sets: list[list[int]] = []
    for channel in channels:
        joined = [channel]
        apart = []
        for members in sets:
            if alike[channel, members].any():
                joined += members
            else:
                apart.append(members)
        sets = [*apart, sorted(joined)]
    return sorted(sets)


def _log_swings(energies: Array, silent: Array) -> Array:
    """The log energies less their means over time. A gap must not count as a swing, so it gets 0."""
    logs = np.log(energies + 1e-6 * energies.mean(axis=2, keepdims=True) + 1e-20)
    sounding = ~silent[:, None]
    logs -= (logs * sounding).sum(axis=2, keepdims=True) / np.maximum(sounding.sum(axis=2, keepdims=True), 1)
    return np.asarray(logs * sounding)


class Judge:
    """Some seconds of the channels, from `group_energies` and `clipped_shares`."""

    def __init__(self, energies: Array, clipped: Array) -> None:
        totals = energies.sum(axis=1)
        silent = totals <= 1e-9 * totals.max(axis=1, keepdims=True, initial=0)
        sounding = ~silent.all(axis=0)
        if not sounding.any():  # then nothing tells the channels apart
            energies = np.ones((*energies.shape[:2], 1))
            totals, silent, sounding = energies[:, 0], np.zeros((len(energies), 1), bool), np.ones(1, bool)
        self._clipped = clipped
        self._dropped = silent[:, sounding].mean(axis=1)
        self.levels = totals[:, sounding].std(axis=1) + 1e-20
        """The energy of what changes in each channel."""
        self._logs = _log_swings(energies[:, :, sounding], silent[:, sounding])
        swings = self._logs.std(axis=2)
        is_telling = self._logs.shape[2] >= _LEAST_FRAMES
        self.lively = np.flatnonzero((swings.mean(axis=1) >= _STEADY) & is_telling).tolist()
        """The channels that have more than steady noise."""
        scaled = (self._logs / (swings[:, :, None] + 1e-9)).reshape(len(swings), -1)
        self.alike = np.asarray((scaled @ scaled.T > _ALIKE * scaled.shape[1]) | (not self.lively))
        """Which pairs of channels swing together. All do, until there is enough speech to tell."""

    def useless(self, channels: list[int]) -> dict[int, str]:
        """The channels that hear nothing of what the others do, unless all are so."""
        useless = {channel: IS_SILENT for channel in channels if self._dropped[channel] == 1}
        lively = [channel for channel in channels if channel in self.lively]
        if lively:
            useless = {each: IS_STEADY for each in channels if not self.alike[each, lively].any()} | useless
        return useless if len(useless) < len(channels) else {}

    def _damaged(self, channels: list[int]) -> dict[int, str]:
        """The channels that are clearly worse than the best, unless all of them are in some way."""
        faults = {}
        for channel, is_clipped in zip(channels, more_clipped(self._clipped[channels]), strict=True):
            if self._dropped[channel] > _DROPPED + self._dropped[channels].min():
                faults[channel] = "has gaps"
            elif is_clipped:
                faults[channel] = "is clipped"
        return faults if len(faults) < len(channels) else {}

    def ranked(self, channels: list[int], reference: int, is_fixed: bool) -> Ranking:
        """Some channels that hear one scene, as one set. A `reference` that `is_fixed` is first while it is alive."""
        left_out = self.useless(channels)
        faults = self._damaged([channel for channel in channels if channel not in left_out])
        if is_fixed:
            faults.pop(reference, None)
        left_out |= faults
        used = [channel for channel in channels if channel not in left_out]
        quality = np.exp(self._logs / 3).std(axis=2).mean(axis=1)
        merit = quality * np.where(self.levels < _QUIET * np.median(self.levels[used]), 0.5, 1) + 1e-9
        if reference in used:
            merit[reference] *= np.inf if is_fixed else _LOYALTY
        return Ranking([[used[index] for index in np.argsort(-merit[used], kind="stable")]], left_out)


class Reporter:
    """Warns of each finding once."""

    def __init__(self, beamform: bool, is_live: bool = False) -> None:
        self._beamform = beamform
        self._how_long = " for now" if is_live else ""
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)

    def left_out(self, reasons: Mapping[int, str]) -> None:
        fate = "is left out" if self._beamform else "is treated by itself"
        for channel, reason in sorted(reasons.items()):
            self.say(f"channel {channel} {reason}, so it {fate}{self._how_long}")

    def added(self, because: str) -> None:
        if self._beamform:
            self.say(f"the channels {because}, so they are added up; drop --beamform to keep them apart")
