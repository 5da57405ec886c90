"""By how many frames one channel's sound follows another's, from the swings of their levels."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.resample import zero_padded
from kaldi_robust.microphones.levels import CHUNK, FRAME_SECONDS, STEP, Levels

MOST_OFFSET_SECONDS = 10
MOST_DRIFT = 230e-6
"""Clocks may differ by 200 parts in a million, and an estimate of that by a little more."""
LONGEST_LEAK_SECONDS = 0.6

_REACH = round((MOST_OFFSET_SECONDS + LONGEST_LEAK_SECONDS) / FRAME_SECONDS)
_SURE_AT_ONCE = 1.0  # a strength that two unrelated voices did not reach at the lag 0 in tuning
_NEARLY = 0.85  # of the best strength; a sound that repeats fits at several lags, and then the least is meant


class Lag(NamedTuple):
    """What one channel has in frame n, another has in frame n + at(n)."""

    frames: float = 0.0
    slope: float = 0.0
    strength: float = 0.0
    """The evidence for it, or 0 if the channels share no sound."""

    def at(self, frame: float) -> float:
        return self.frames + self.slope * frame

    def reversed(self) -> Lag:
        return Lag(-self.frames / (1 + self.slope), -self.slope / (1 + self.slope), self.strength)


def _with_power(swings: Array) -> Array:
    return np.vstack([swings.T, np.square(swings).sum(axis=1)])


def matches(first: Array, second: Array) -> Array:
    """Slide (frames, bands) swings along longer ones. For each place: their product, and its variance by chance."""
    size = 1 << (len(second) - 1).bit_length()
    products = np.fft.rfft(_with_power(first), size).conj() * np.fft.rfft(_with_power(second), size)
    sums = np.fft.irfft([products[:-1].sum(axis=0), products[-1]], size)
    return sums[:, : len(second) - len(first) + 1]


def strengths(sums: Array) -> Array:
    """From `matches`, or a sum of them. The constant keeps a few frames of overlap from counting."""
    return np.asarray(sums[0] / np.sqrt(10 * (sums[1].clip(0) + 10)))


def sure_anywhere(frames: int) -> float:
    """The strength that two unrelated voices do not reach at any lag. Longer ones have more chances to."""
    return 1.15 + 0.2 * math.log(max(frames / 40, 1))


def peak_near(values: Array, index: int) -> float:
    """The top of the parabola through that value and its neighbours."""
    if not 0 < index < len(values) - 1:
        return index
    left, middle, right = values[index - 1 : index + 2]
    bend = 2 * middle - left - right
    return index + float(np.clip(0.5 * (right - left) / bend, -0.5, 0.5)) if bend > 0 else index


def _matches_at(swings: Array, start: int, other: Levels, lags: range) -> Array:
    """`matches` at those lags, of the swings of a chunk that starts at that frame."""
    return matches(swings, zero_padded(other.swings, start + lags.start, len(swings) + len(lags) - 1))


def _middle(start: int, frames: int) -> float:
    return (start + min(start + CHUNK, frames)) / 2


def best_lag(first: Levels, second: Levels) -> Lag:
    """The line along which the second channel follows the first best."""
    frames = len(first.swings)
    slip = int(MOST_DRIFT * frames)
    reach = min(_REACH, frames // 4 * 3)
    starts = range(0, frames, CHUNK)
    lags = range(-reach - slip, reach + slip + 1)
    slopes = np.arange(-slip, slip + 1) / frames
    sums = np.zeros((len(slopes), 2, 2 * reach + 1), np.float32)
    for start in starts:
        found = _matches_at(first.swings[start : start + CHUNK], start, second, lags)
        for total, slope in zip(sums, slopes, strict=True):
            total += found[:, slip + round(slope * _middle(start, frames)) :][:, : 2 * reach + 1]
    table = strengths(sums.swapaxes(0, 1))
    row, column = divmod(int(table.argmax()), table.shape[1])
    best = table[row, column]
    at_once = reach - 1 + int(table[slip, reach - 1 : reach + 2].argmax())
    if best < sure_anywhere(frames):
        if table[slip, at_once] < _SURE_AT_ONCE:
            return Lag()
        row, column = slip, at_once
    elif abs(column - reach) > STEP and table[slip, at_once] >= _NEARLY * best:
        row, column = slip, at_once
    return Lag(peak_near(table[row], column) - reach, float(slopes[row]), float(table[row, column]))


def lag_nearby(chunks: Iterable[tuple[int, Array]], other: Levels, around: Lag, reach: int) -> Lag:
    """The best lag within `reach` frames of another, by some chunks' starts and swings. It may be a weak one."""
    sums = np.zeros((2, 2 * reach + 1))
    for start, swings in chunks:
        centre = round(around.frames) + round(around.slope * (start + len(swings) / 2))
        sums += _matches_at(swings, start, other, range(centre - reach, centre + reach + 1))
    found = strengths(sums)
    best = int(found.argmax())
    return Lag(round(around.frames) + peak_near(found, best) - reach, around.slope, float(found[best]))
