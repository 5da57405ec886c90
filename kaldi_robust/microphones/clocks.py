"""The exact offset and drift between two recorders, from the phases of the sound that both hear.

Over any stretch of time, a drift turns the phases of their cross-spectrum by the same amount, wherever the talker is.
So the products of cross-spectra a stretch apart peak at that slip: Chinaev, Thüne and Enzner, "Double-cross-correlation
processing for blind sampling-rate and time-offset estimation". Each stretch narrows the search for a longer one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.resample import zero_padded
from kaldi_robust.microphones.lags import MOST_DRIFT, Lag, peak_near
from kaldi_robust.microphones.levels import EDGES, STEP, frame_shift
from kaldi_robust.microphones.pairs import Pair

_EXCERPT_SECONDS = 0.512
_MOST_EXCERPTS = 128
_LEAST_EXCERPTS = 5
_DOUBT_FRAMES = 2.5  # of a lag that was found from levels
_DOUBT_SECONDS = 2e-4  # of a slip that was found from phases
_GROWTH = 2  # from one stretch to the next
_SURE = 5.0  # a peak's height, in deviations of what unrelated sounds give
_SURE_OF_A_FEW = 8.0  # the same for excerpts that overlap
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
    """The cross-spectra of evenly spaced excerpts, each with a size of 1 in every bin."""

    def __init__(self, samples: Signal, rate: float, numbers: tuple[int, int], starts: Array, guess: Clock) -> None:
        size = 2 * round(_EXCERPT_SECONDS * rate / 2)
        window = np.hanning(size).astype(np.float32)
        self._bins = min(round(EDGES[-1] * size / rate), size // 2)
        self._points = round(_POINTS_PER_SECOND * size / rate)
        self._samples_per_point = size / self._points
        self._radians = (2 * np.pi * np.arange(self._bins) / size).astype(np.float32)
        self._starts = starts
        self._other_starts = guess.at(starts).round().astype(np.int64)

        def spectra(channel: int, places: Array) -> Array:
            excerpts = [zero_padded(samples, place - size // 2, size)[:, channel] * window for place in places]
            return np.fft.rfft(excerpts)[:, : self._bins]

        cross = spectra(numbers[0], starts).conj() * spectra(numbers[1], self._other_starts)
        self._cross = cross / (np.abs(cross) + np.float32(1e-20))

    def beyond(self, clock: Clock) -> Array:
        """What is left of them if the second channel is read by that clock."""
        late = (clock.at(self._starts) - self._other_starts).astype(np.float32)
        angles = late[:, None] * self._radians
        return np.asarray(self._cross * (np.cos(angles) + 1j * np.sin(angles)))

    def delay(self, phases: Array, reach: float) -> tuple[float, float, float]:
        """The delay within `reach` samples that those phases show, its height, and the height of no delay."""
        points = min(int(reach / self._samples_per_point) + 1, self._points // 2 - 1)
        heights = np.fft.irfft(phases.sum(axis=0), self._points) * self._points / np.sqrt(2 * phases.size)
        near = heights[np.arange(-points, points + 1)]
        best = int(near.argmax())
        return (peak_near(near, best) - points) * self._samples_per_point, float(near[best]), float(near[points])


def _with_drift(phases: _Phases, starts: Array, clock: Clock, doubt: float, rate: float) -> Clock:
    """A better clock, which agrees with that one in the middle. Its drift is uncertain by `doubt`."""
    middle = float(starts.mean())

    def turned(drift: float) -> Clock:
        return Clock(float(clock.at(middle)) - (1 + drift) * middle, drift)

    def slip(guess: Clock, apart: int, doubt: float) -> tuple[float, float, float]:
        left = phases.beyond(guess)
        return phases.delay(left[apart:] * left[:-apart].conj(), doubt * (starts[apart] - starts[0]))

    found = None
    apart = 1
    while 2 * apart <= len(starts):
        stretch = starts[apart] - starts[0]
        samples, height, _ = slip(clock, apart, doubt)
        if height >= _SURE:
            clock = turned(clock.drift + samples / stretch)
            doubt = min(doubt, _DOUBT_SECONDS * rate / stretch)
            found = apart, height
        apart *= _GROWTH
    if found and found[1] < _BETTER * slip(turned(0), found[0], 0)[2]:
        return turned(0)
    return clock


def measured_clock(samples: Signal, rate: float, numbers: tuple[int, int], pair: Pair) -> Clock:
    """The clock of the second of two channels against the first. Where phases say nothing, the levels' lag stands."""
    shift = frame_shift(rate)
    if not len(pair.shared):
        return Clock(pair.lag.frames * shift)
    first, last = (pair.shared[[0, -1]] + 0.5) * STEP * shift
    middle = (first + last) / 2
    doubt = _DOUBT_FRAMES * shift / max(last - first, 1)
    drift = pair.lag.slope if doubt < min(MOST_DRIFT, 2 * abs(pair.lag.slope)) else 0.0
    clock = Clock(pair.lag.at(middle / shift) * shift - drift * middle, drift)

    spacing = round(max(_EXCERPT_SECONDS * rate, (last - first) / _MOST_EXCERPTS))
    starts = np.arange(round(first), last + 1, spacing).astype(np.int64)
    phases = _Phases(samples, rate, numbers, starts, clock)
    if len(starts) >= _LEAST_EXCERPTS:
        clock = _with_drift(phases, starts, clock, min(1.5 * doubt, MOST_DRIFT), rate)
    delay, height, _ = phases.delay(phases.beyond(clock), shift / 2)  # further off, a wall's echo may be the peak
    return Clock(clock.offset + delay, clock.drift) if height >= _SURE else clock


def phases_agree(samples: Signal, rate: float, numbers: tuple[int, int], lag: Lag, steps: Array) -> bool:
    """Whether the second channel has the very waves of the first in those steps, at about that lag."""
    shift = frame_shift(rate)
    starts = (steps[:_MOST_EXCERPTS] * STEP + STEP // 2) * shift
    clock = Clock(lag.frames * shift, lag.slope)
    phases = _Phases(samples, rate, numbers, starts, clock)
    return phases.delay(phases.beyond(clock), _DOUBT_FRAMES * shift)[1] >= _SURE_OF_A_FEW
