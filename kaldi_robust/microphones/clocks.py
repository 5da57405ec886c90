"""The exact offset and drift between two recorders, from the phases of the sound that both hear.

Over any stretch of time, a drift turns the phases of their cross-spectrum by the same amount, wherever the talker is.
So the products of cross-spectra a stretch apart peak at that slip: Chinaev, Thüne and Enzner, "Double-cross-correlation
processing for blind sampling-rate and time-offset estimation". All stretches vote, so a change of talker is no drift.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal, column_of
from kaldi_robust.dsp.resample import zero_padded
from kaldi_robust.microphones.lags import MOST_DRIFT, Lag, peak_near
from kaldi_robust.microphones.levels import EDGES, STEP, frame_shift
from kaldi_robust.microphones.pairs import Pair

_EXCERPT_SECONDS = 0.512
_MOST_EXCERPTS = 96
_FEW_EXCERPTS = 12
_LEAST_EXCERPTS = 5
_DOUBT_FRAMES = 2.5  # of a lag that was found from levels
_SURE = 5.0  # deviations
_SURE_ALONE = 8.0  # the same where the phases are the only proof; two vowels of one pitch reach 7
_BETTER = 1.06  # the peak over the height at no drift, under which the clocks are taken to agree
_POINTS_PER_SECOND = 32000


class Clock(NamedTuple):
    """What another recorder has at sample n, this one has at sample at(n)."""

    offset: float = 0.0
    drift: float = 0.0

    def at(self, sample: Array | float) -> Array:
        return np.asarray(self.offset + (1 + self.drift) * sample)

    def inverse(self) -> Clock:
        return Clock(-self.offset / (1 + self.drift), -self.drift / (1 + self.drift))

    def after(self, other: Clock) -> Clock:
        """This clock against whatever `other` is measured against, if it is itself measured against `other`."""
        return Clock(float(self.at(other.offset)), self.drift + other.drift + self.drift * other.drift)


class _Phases:
    """The cross-spectra of some excerpts, each with a size of 1 in every bin."""

    def __init__(self, samples: Signal, rate: float, numbers: tuple[int, int], starts: Array, guess: Clock) -> None:
        size = 2 * round(_EXCERPT_SECONDS * rate / 2)
        window = np.hanning(size).astype(np.float32)
        self._bins = min(round(EDGES[-1] * size / rate), size // 2)
        self._points = round(_POINTS_PER_SECOND * size / rate)
        self._samples_per_point = size / self._points
        self._radians = (2 * np.pi * np.arange(self._bins) / size).astype(np.float32)
        self._starts = starts
        self._other_starts = guess.at(starts).round().astype(np.int64)

        def spectrum(channel: int, place: int) -> Array:
            excerpt = zero_padded(column_of(samples, channel), place - size // 2, size)
            return np.fft.rfft(excerpt * window)[: self._bins]

        self._cross = np.empty((len(starts), self._bins), np.complex64)
        for row, start, other_start in zip(self._cross, starts, self._other_starts, strict=True):
            cross = spectrum(numbers[0], start).conj() * spectrum(numbers[1], other_start)
            row[:] = cross / (np.abs(cross) + np.float32(1e-20))

    def _beyond(self, clock: Clock) -> Array:
        """What is left of them if the second channel is read by that clock."""
        late = (clock.at(self._starts) - self._other_starts).astype(np.float32)
        angles = late[:, None] * self._radians
        return np.asarray(self._cross * (np.cos(angles) + 1j * np.sin(angles)))

    def _heights(self, phases: Array, points: int) -> Array:
        """How well a sum of phases fits each delay, of up to that many points either way."""
        return np.asarray(np.fft.irfft(phases, self._points)[np.arange(-points, points + 1)] * self._points / 2)

    @staticmethod
    def _sureness(height: float, sums: Array) -> float:
        """A height in deviations of all that those sums of phases give. Audio that repeats raises both alike."""
        return float(height / np.sqrt(np.square(np.abs(sums)).sum() / 2 + 1e-20))

    def delay(self, clock: Clock, reach: float) -> tuple[float, float]:
        """The delay beyond that clock, within `reach` samples, and how sure it is."""
        points = int(reach / self._samples_per_point) + 1
        sums = self._beyond(clock).sum(axis=0)
        heights = self._heights(sums, points)
        best = int(heights.argmax())
        delay = (peak_near(heights, best) - points) * self._samples_per_point
        return delay, self._sureness(heights[best], sums)

    def drift(self, clock: Clock, doubt: float) -> float:
        """The drift within `doubt` of that clock's, if the excerpts are evenly spaced."""
        left = self._beyond(clock)
        count = len(left)
        points = int(doubt * (self._starts[-1] - self._starts[0]) / self._samples_per_point) + 1
        slips = np.arange(-points, points + 1)  # from the first excerpt to the last
        drifts = clock.drift + slips * self._samples_per_point / (self._starts[-1] - self._starts[0])
        sums = np.array([(left[apart:] * left[:-apart].conj()).sum(axis=0) for apart in range(1, count)])
        scores = np.zeros(len(slips))
        for apart, turned in enumerate(sums, 1):
            scores += np.interp(slips * apart / (count - 1), slips, self._heights(turned, points))
        best = int(scores.argmax())
        if self._sureness(scores[best], sums) < _SURE:
            return clock.drift
        if scores[best] < _BETTER * np.interp(0, drifts, scores, left=0, right=0):
            return 0.0
        return float(np.interp(peak_near(scores, best), slips + points, drifts))


def measured_clock(samples: Signal, rate: float, numbers: tuple[int, int], pair: Pair) -> Clock:
    """The clock of the second of two channels against the first. Where phases say nothing, the levels' lag stands."""
    shift = frame_shift(rate)
    if not len(pair.shared):
        return Clock(pair.lag.frames * shift)
    first, last = (pair.shared[[0, -1]] + 0.5) * STEP * shift
    middle = (first + last) / 2
    doubt = _DOUBT_FRAMES * shift / max(last - first, 1)
    drift = pair.lag.slope if doubt < min(MOST_DRIFT, 2 * abs(pair.lag.slope)) else 0.0
    late = pair.lag.at(middle / shift) * shift
    clock = Clock(late - drift * middle, drift)

    spacing = round(max(_EXCERPT_SECONDS * rate, (last - first) / _MOST_EXCERPTS))
    starts = np.arange(round(first), last + 1, spacing).astype(np.int64)
    phases = _Phases(samples, rate, numbers, starts, clock)
    if len(starts) >= _LEAST_EXCERPTS:
        drift = phases.drift(clock, min(1.5 * doubt, MOST_DRIFT + abs(drift)))
        clock = Clock(late - drift * middle, drift)
    delay, sureness = phases.delay(clock, shift / 2)  # further off, a wall's echo may be the peak
    return Clock(clock.offset + delay, drift) if sureness >= _SURE else clock


def phases_agree(samples: Signal, rate: float, numbers: tuple[int, int], lag: Lag, steps: Array) -> bool:
    """Whether the second channel has the very waves of the first in those steps, at about that lag.

    A few steps are tried first, over which a drift blurs little.
    """
    shift = frame_shift(rate)
    clock = Clock(lag.frames * shift, lag.slope)
    for count in sorted({min(len(steps), most) for most in (_FEW_EXCERPTS, _MOST_EXCERPTS)} - {0}):
        phases = _Phases(samples, rate, numbers, (steps[:count] * STEP + STEP // 2) * shift, clock)
        if phases.delay(clock, _DOUBT_FRAMES * shift)[1] >= _SURE_ALONE:
            return True
    return False
