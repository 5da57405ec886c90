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
_ALIKE = 0.4
_LEAST_FRAMES = 30
_CLIPPED, _DROPPED, _QUIET = 1e-3, 0.05, 0.1
_LOYALTY = 1.3  # to the last reference, since a change moves the phase and the level


class Survey(NamedTuple):
    parties: list[list[int]]
    """Sets of channels that hear the same sound, each with its best first. An array has one set."""
    left_out: dict[int, str]
    """The other channels, with the reasons."""

    def sets(self, with_left_out: bool) -> list[list[int]]:
        return self.parties + [[channel] for channel in self.left_out if with_left_out]


def band_energies(spectra: Array) -> Array:
    """(channels, bands, frames)."""
    bands = spectra[_BANDS] if len(spectra) > _BANDS.start else spectra
    return np.einsum("btcpl,btcpl->cbt", bands, bands).astype(np.float64)


def clipped_shares(samples: Array) -> Array:
    """For each of (channels, samples), the share that lies at its peak, beyond the few that always do."""
    sizes = np.abs(samples)
    peaks = sizes.max(axis=1, keepdims=True, initial=0)
    return np.maximum(((sizes >= 0.999 * peaks) & (peaks > 0)).sum(axis=1) - 4, 0) / max(samples.shape[1], 1)


def _connected(alike: Array, channels: Sequence[int]) -> list[list[int]]:
    sets: list[list[int]] = []
    for channel in channels:
        near = [each for each in sets if alike[channel, each].any()]
        sets = [each for each in sets if each not in near] + [sorted([channel, *(c for each in near for c in each)])]
    return sorted(sets)


def survey(energies: Array, clipped: Array, reference: int = -1, fixed: bool = False) -> Survey:
    """`reference` was the best before. If it is `fixed`, it stays so."""
    totals = energies.sum(axis=1)
    silent = totals <= 1e-9 * totals.max(axis=1, keepdims=True, initial=0)
    heard = ~silent.all(axis=0)
    energies, totals, silent = energies[:, :, heard], totals[:, heard], silent[:, heard]
    if not heard.any():
        return Survey([sorted(range(len(totals)), key=lambda channel: channel != reference)], {})
    left_out = {int(channel): "is silent" for channel in np.flatnonzero(silent.all(axis=1))}
    alive = [channel for channel in range(len(totals)) if channel not in left_out]
    logs = np.log(energies + 1e-6 * energies.mean(axis=2, keepdims=True) + 1e-20)
    sounding = ~silent[:, None]  # a gap must not count as a swing
    logs -= (logs * sounding).sum(axis=2, keepdims=True) / np.maximum(sounding.sum(axis=2, keepdims=True), 1)
    logs *= sounding
    swings, quality = logs.std(axis=2), np.exp(logs / 3).std(axis=2).mean(axis=1)
    scaled = (logs / (swings[:, :, None] + 1e-9)).reshape(len(logs), -1)
    steady = swings.mean(axis=1) < _STEADY
    unsure = steady[alive].all() or heard.sum() < _LEAST_FRAMES
    sets = [alive] if unsure else _connected(scaled @ scaled.T > _ALIKE * scaled.shape[1], alive)
    lively = [each for each in sets if unsure or not steady[each].all()]
    largest = max(lively, key=len)
    parties = [largest] if 2 * len(largest) > sum(map(len, lively)) else lively
    if fixed and reference in alive:
        parties = [each for each in sets if reference in each]
    for channel in (channel for each in sets if each not in parties for channel in each):
        left_out[channel] = "hears only steady noise or hum" if steady[channel] else "shares no sound with the others"
    dropped, levels = silent.mean(axis=1), totals.std(axis=1)
    for party in parties:
        faults = {c: "is clipped" for c in party if clipped[c] > _CLIPPED + 3 * clipped[party].min()}
        faults |= {c: "has gaps" for c in party if dropped[c] > _DROPPED + dropped[party].min()}
        faults = {
            c: fault for c, fault in faults.items() if len(faults) < len(party) and not (fixed and c == reference)
        }
        party[:] = [channel for channel in party if channel not in faults]
        merit = quality * np.where(levels < _QUIET * np.median(levels[party]), 0.5, 1) + 1e-9
        if reference in party:
            merit[reference] *= np.inf if fixed else _LOYALTY
        party.sort(key=lambda channel: -merit[channel])
        left_out |= faults
    return Survey(parties, left_out)


class Reporter:
    """Warns of each finding once."""

    def __init__(self, beamform: bool) -> None:
        self._beamform, self._said = beamform, set[str]()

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
