"""Which channels hear the same sound, which of them are faulty, and which is the best.

It goes by the energies of some bands over time. Speech makes them swing, and echo, noise and hum flatten them: Wolf and
Nadeu, "Channel selection measures for multi-microphone speech recognition".
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import warn

_BANDS = slice(1, 14)  # groups of bins, from 250 to 3,500 Hz
_STEADY = 0.6  # steady noise swings by 0.4 in the logarithm of the energy
_ALIKE = 0.4  # the correlation of two channels' swings
_LEAST_FRAMES = 30
_CLIPPED = 1e-3  # of the samples
_DROPPED = 0.05  # of the frames
_QUIET = 0.1  # of the median level
_LOYALTY = 1.3  # to the last reference, since a change moves the phase and the level


class Survey(NamedTuple):
    parties: list[list[int]]
    """Sets of channels that hear the same sound, each with its best first. An array has one set."""
    left_out: dict[int, str]
    """The other channels, with the reasons."""

    def sets(self, with_left_out: bool) -> list[list[int]]:
        """The parties, and perhaps each channel that is left out as a set of its own."""
        return self.parties + [[channel] for channel in self.left_out] if with_left_out else self.parties

    @classmethod
    def one_party(cls, channels: int, reference: int) -> Survey:
        """What is assumed before there is any sound."""
        return cls([sorted(range(channels), key=lambda channel: channel != reference)], {})


def band_energies(spectra: Array) -> Array:
    """The (channels, bands, frames) energies that a survey goes by."""
    bands = spectra[_BANDS] if len(spectra) > _BANDS.start else spectra
    return np.einsum("btcpl,btcpl->cbt", bands, bands).astype(np.float64)


def clipped_shares(samples: Array) -> Array:
    """For each of (channels, samples), the share that lies at its peak, beyond the few that always do."""
    sizes = np.abs(samples)
    peaks = sizes.max(axis=1, keepdims=True, initial=0)
    at_peak = ((sizes >= 0.999 * peaks) & (peaks > 0)).sum(axis=1)
    return np.maximum(at_peak - 4, 0) / max(samples.shape[1], 1)


def _connected(alike: Array, channels: Sequence[int]) -> list[list[int]]:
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


def _parties(logs: Array, alive: list[int], fixed_reference: int | None) -> Survey:
    """The sets of channels whose energies swing together, if there is enough speech to tell."""
    channels, _, frames = logs.shape
    swings = logs.std(axis=2)
    steady = swings.mean(axis=1) < _STEADY
    if steady[alive].all() or frames < _LEAST_FRAMES:
        return Survey([alive], {})
    scaled = (logs / (swings[:, :, None] + 1e-9)).reshape(channels, -1)
    sets = _connected(scaled @ scaled.T > _ALIKE * scaled.shape[1], alive)
    if fixed_reference in alive:
        parties = [members for members in sets if fixed_reference in members]
    else:
        lively = [members for members in sets if not steady[members].all()]
        largest = max(lively, key=len)
        is_array = 2 * len(largest) > sum(map(len, lively))
        parties = [largest] if is_array else lively
    others = [channel for members in sets if members not in parties for channel in members]
    reasons = {True: "hears only steady noise or hum", False: "shares no sound with the others"}
    return Survey(parties, {channel: reasons[bool(steady[channel])] for channel in others})


def _faults(party: list[int], clipped: Array, dropped: Array) -> dict[int, str]:
    """The channels that are clearly worse than the party's best, unless all of them are in some way."""
    faults = {}
    for channel in party:
        if dropped[channel] > _DROPPED + dropped[party].min():
            faults[channel] = "has gaps"
        elif clipped[channel] > _CLIPPED + 3 * clipped[party].min():
            faults[channel] = "is clipped"
    return faults if len(faults) < len(party) else {}


def survey(energies: Array, clipped: Array, reference: int = -1, fixed: bool = False) -> Survey:
    """From `band_energies` and `clipped_shares`. `reference` was the best channel before. If `fixed`, it stays so."""
    totals = energies.sum(axis=1)
    silent = totals <= 1e-9 * totals.max(axis=1, keepdims=True, initial=0)
    sounding = ~silent.all(axis=0)
    if not sounding.any():
        return Survey.one_party(len(totals), reference)
    silent = silent[:, sounding]
    left_out = {int(channel): "is silent" for channel in np.flatnonzero(silent.all(axis=1))}
    alive = [channel for channel in range(len(totals)) if channel not in left_out]
    logs = _log_swings(energies[:, :, sounding], silent)
    found = _parties(logs, alive, reference if fixed else None)
    left_out |= found.left_out

    quality = np.exp(logs / 3).std(axis=2).mean(axis=1)
    levels = totals[:, sounding].std(axis=1)
    dropped = silent.mean(axis=1)
    parties = []
    for members in found.parties:
        faults = _faults(members, clipped, dropped)
        if fixed:
            faults.pop(reference, None)
        left_out |= faults
        party = [channel for channel in members if channel not in faults]
        merit = quality * np.where(levels < _QUIET * np.median(levels[party]), 0.5, 1) + 1e-9
        if reference in party:
            merit[reference] *= np.inf if fixed else _LOYALTY
        parties.append([party[index] for index in np.argsort(-merit[party], kind="stable")])
    return Survey(parties, left_out)


class Reporter:
    """Warns of each finding once."""

    def __init__(self, beamform: bool) -> None:
        self._beamform = beamform
        self._said: set[str] = set()

    def __call__(self, found: Survey) -> None:
        fate = "is left out" if self._beamform else "is treated by itself"
        messages = [f"channel {channel} {reason}, so it {fate}" for channel, reason in sorted(found.left_out.items())]
        if self._beamform and len(found.parties) > 1:
            messages.append(
                "the channels share no sound, as in a call with a party on each, so they are added up; "
                "drop --beamform to keep them apart"
            )
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                warn(message)
