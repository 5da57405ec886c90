"""The check that a stream loses no speech, frame by frame. There is no time to ask the estimator, so levels decide."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.microphones.faults import group_energies
from kaldi_robust.microphones.recent import MOST_LAG, Recent
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles, Floats

_LOST = 6.0  # from this many times the output's energy to twice that, a channel takes the output's place
_OVER_NOISE = 10.0  # the same for the energy of its pauses
_SMOOTHING = 0.3  # the weight of the newest frame
_ECHO = 0.87  # of the output's energy in one frame, which it is right to remove from the next
_HOLD = 0.03  # the share by which a channel gives way again in each frame

# What is known of each channel. The energies that the output explains come last, with the newest first.
_GAIN, _NOISE, _LAG, _HAD, _KEPT, _SHARE, _EXPLAINED = range(7)
_STATE = _EXPLAINED + MOST_LAG + 1


def _ramp(above: float, below: float) -> float:
    return min(max(above / (below + 1e-20) - 1, 0.0), 1.0)


@kernel
def _follow(had: Doubles, kept: Doubles, frames: int, channels: int, states: Doubles, shares: Floats) -> None:
    """From the (channels, frames) energies of each channel and its output to its (frames, channels) shares."""
    for channel in range(channels):
        state = states[channel * _STATE :]
        explained = state[_EXPLAINED:]
        for t in range(frames):
            state[_HAD] += _SMOOTHING * (had[channel * frames + t] - state[_HAD])
            state[_KEPT] += _SMOOTHING * (kept[channel * frames + t] - state[_KEPT])
            for age in range(MOST_LAG, 0, -1):
                explained[age] = explained[age - 1]
            explained[0] = max(state[_KEPT], _ECHO * explained[1])
            lost = _ramp(state[_GAIN] * state[_HAD], _LOST * max(explained[0], explained[int(state[_LAG])]))
            state[_SHARE] = max(lost * _ramp(state[_HAD], _OVER_NOISE * state[_NOISE]), state[_SHARE] - _HOLD)
            shares[t * channels + channel] = state[_SHARE]


class LiveGuard:
    """If it `joins`, one output stands for all channels, and else each has its own."""

    def __init__(self, channels: int, joins: bool) -> None:
        self._joins = joins
        self._states = np.zeros((channels, _STATE))

    def mended(self, filtered: Array, spectra: Array, recent: Recent, reference: int) -> Array:
        """The filtered spectra of some frames, with the channels' own wherever those have lost much.

        Where the channels are joined, the output has the level of the `reference`.
        """
        states = self._states
        states[:, _NOISE] = recent.noise
        states[:, _GAIN] = recent.gains(reference) if self._joins else 1
        states[:, _LAG] = recent.lags.clip(0, MOST_LAG) if self._joins else 0
        had, kept = np.empty((2, len(states), spectra.shape[1]))
        had[:] = group_energies(spectra).sum(axis=1)
        kept[:] = group_energies(filtered).sum(axis=1)
        shares = np.empty(had.shape[::-1], np.float32)
        _follow(had, kept, len(shares), len(states), states, shares)
        if not shares.any():
            return filtered
        changes = spectra * np.sqrt(states[:, _GAIN, None, None], dtype=np.float32) - filtered
        if not self._joins:
            return np.asarray(filtered + changes * shares[:, :, None, None])
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        return np.asarray(filtered + (changes * shares[:, :, None, None]).sum(axis=2, keepdims=True))
