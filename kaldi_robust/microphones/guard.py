"""The check on every filter's output: no speech that a channel holds clearly may be missing from it.

Levels show where the output has far less than a channel. Only there is the estimator asked whether that was speech.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.tracks import in_steps, runs_of, widened, with_decay
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.microphones.hearing import LEAD_STEPS, heard
from kaldi_robust.microphones.levels import STEP, band_energies, frame_shift

_LOST = 8.0  # the factor by which speech must be fainter than the filter leaves most of it, to count as lost
_LESSENED = 3.0  # around lost speech, where the channel is taken too, so that words stay whole
_MOST_USUAL = 3.0  # of the loss that is usual, which in a room is that of the echo
_OVER_NOISE = 6.0
_UNDER_LOUDEST = 1e-4
_ECHO = 0.2  # the share of a step's energy that the next may have as echo, which it is right to remove
_FADE_SECONDS = 0.01
_RINGING = 30.0
_SILENT_SECONDS = 0.01


def _fades(flags: Array, size: int, length: int, rate: float) -> Array:
    """From a flag for each `size` samples to a share for each sample. A fade lies outside its run."""
    shares = np.zeros(length, np.float32)
    fade = round(_FADE_SECONDS * rate)
    for start, stop in runs_of(flags) * size:
        places = np.arange(max(start - fade, 0), min(stop + fade, length))
        ramp = np.interp(places, [start - fade, start, stop, stop + fade], [0, 1, 1, 0])
        shares[places] = np.maximum(shares[places], ramp)
    return shares


def patch(output: Array, signal: Array, flags: Array, size: int, rate: float) -> None:
    """Put the signal in the output's place, in each run of `size` samples that has its flag set."""
    if flags.any():
        output += (signal - output) * _fades(flags, size, len(output), rate)


def keep_silence(output: Array, signals: Array, rate: float, size: int, early: int = 0) -> None:
    """Take a filter's ringing out of the output where all of (channels, samples) are silent, or nearly so.

    Those start so many samples `early`. In each run of `size` samples, the output may be only a little louder than the
    loudest of them, and else becomes the first.
    """
    whole = len(output) // size * size
    given = signals[:, early : early + whole].reshape(len(signals), -1, size)
    made = output[:whole].reshape(-1, size)
    rings = np.einsum("rn,rn->r", made, made) > _RINGING * np.einsum("crn,crn->cr", given, given).max(axis=0)
    made[rings] = given[0, rings]
    runs = runs_of(~np.asarray(signals.any(axis=0)))
    for start, stop in (runs[runs[:, 1] - runs[:, 0] >= _SILENT_SECONDS * rate] - early).clip(0):
        output[start:stop] = 0


class Guard:
    def __init__(self, rate: float, weights: Weights) -> None:
        self._rate = rate
        self._weights = weights
        self._step = STEP * frame_shift(rate)

    def energies(self, signals: Array) -> Array:
        """The (frames, channels, bands) energies of (channels, samples)."""
        return np.stack([each[:] for each in band_energies(signals.T, self._rate)], axis=1)

    def mend(self, output: Array, signals: Array, elsewhere: Array | float = 0) -> None:
        """Give an output the clear speech that (channels, samples) have and it lacks, and their digital silence.

        `elsewhere` has the (frames, bands) energies of their sound that other outputs account for.
        """
        for channel, steps in self._losses(output, signals, elsewhere):
            patch(output, signals[channel], steps, self._step, self._rate)
        keep_silence(output, signals, self._rate, self._step // STEP)

    def _losses(self, output: Array, signals: Array, elsewhere: Array | float) -> Iterator[tuple[int, Array]]:
        """Each channel that is the best for some lost speech, and the steps to take from it."""
        had = in_steps(self.energies(signals).sum(axis=2), STEP)
        if not len(had):
            return
        noise = np.percentile(had, 10, axis=0)
        is_loud = had > np.maximum(_OVER_NOISE * noise, _UNDER_LOUDEST * had.max(axis=0))
        had -= noise
        best = had.argmax(axis=1)
        steps = np.arange(len(had))
        loud = steps[is_loud[steps, best]]
        if not len(loud):
            return
        kept = with_decay(in_steps((self.energies(output[None])[:, 0] + elsewhere).sum(axis=1), STEP), _ECHO, 4) + 1e-20
        kept *= np.clip(np.percentile(had[loud, best[loud]] / kept[loud], 25), 1, _MOST_USUAL)
        missing = loud[had[loud, best[loud]] > _LOST * kept[loud]]
        for channel in np.unique(best[missing]):
            suspects = missing[best[missing] == channel]
            yield channel, self._lost(signals[channel], had[:, channel] / kept, suspects)

    def _lost(self, signal: Array, losses: Array, suspects: Array) -> Array:
        """The steps to take from a channel, by the factor that the output has lost of it in each."""
        is_lost = np.zeros(len(losses), bool)
        for start, stop in runs_of(losses > _LESSENED):
            own = suspects[(start <= suspects) & (suspects < stop)]
            if len(own):
                first = max(own[0] - LEAD_STEPS, 0)
                found = heard(signal[first * self._step : (own[-1] + 2) * self._step], self._rate, self._weights)
                is_lost[start:stop] = ((found.shares * found.clear)[own - first] * losses[own] > _LOST).any()
        # The step on either side may have the start or the end of a word.
        return np.asarray(widened(is_lost, 1, 1) & (losses > 1))
