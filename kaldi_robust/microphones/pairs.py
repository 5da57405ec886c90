"""Whether two channels hear one scene, or each has a talker of its own.

In one scene, the ratio of their levels stays about the same whoever speaks. With a talker each, it flips with the turn.
Neither depends on the channels' gains. The levels are compared over windows of a second, one around each step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.tracks import decibels, in_steps, moving_sums
from kaldi_robust.microphones.hearing import Listener
from kaldi_robust.microphones.lags import LONGEST_LEAK_SECONDS, Lag
from kaldi_robust.microphones.levels import CHUNK, FRAME_SECONDS, STEP, Levels, dead_frames

FLIP_DB = 14
"""A ratio that moves by this much between talkers shows parties. Arrays stayed under it in tuning, even at two ears."""
FLIP_AMONG_PARTIES_DB = 7
"""This is enough where other channels of the recording have shown that it has parties."""
LEAST_FLIP_DB = 4
"""This still tells whose turn it is, where the user says that there are parties."""

_AROUND = 1, 2  # the steps of a window before and after its own
_LEAST_STEPS = 4  # fewer show nothing, and are taken for one scene
_ALIKE = 0.45  # the correlation of the swings in a window
_OVER_NOISE_DB = 6
_RANGE_DB = 30  # under a channel's loudest window, beyond which a window says little
_RARE_SHARE = 0.03  # of the windows, which may have any ratio by chance
_EVEN_DB = 5  # within this, the levels are those of an array, and a stray word into one microphone makes no party
_LEAK_DB = 13  # a channel that is so much fainter is seldom a microphone of the same array
_ECHO_SECONDS = 0.03, LONGEST_LEAK_SECONDS  # how late a line's echo comes
_LASTING_STEPS = 8
_STRAY_DB = 3
_CONFIRMING_STEPS = 2
_TRIED_STEPS = 200


class Pair(NamedTuple):
    lag: Lag
    """Of the second channel after the first."""
    together: bool
    ratio_db: float
    """The level of the first over the second: in the sound that both hear, or else between their talkers' turns."""
    turns: Array
    """For each of the first's steps: 1 where its own talker speaks, -1 where the second's does, and else 0."""
    shared: Array
    """The first's steps in which both hear the same sound."""

    def reversed(self) -> Pair:
        lag = self.lag.reversed()
        steps = np.arange(len(self.turns))
        turns = -np.pad(self.turns, 1)[(_later(steps, lag) + 1).clip(0, len(steps) + 1)]
        return Pair(lag, self.together, -self.ratio_db, turns, _later(self.shared, self.lag))


def _later(steps: Array, lag: Lag) -> Array:
    """The other channel's steps that have the same sound."""
    return np.asarray(steps + np.round((lag.frames + lag.slope * STEP * steps) / STEP).astype(np.int64))


class _Windows:
    """What two channels have around each step of the first."""

    def __init__(self, numbers: tuple[int, int], levels: tuple[Levels, Levels], lag: Lag, listener: Listener) -> None:
        self._numbers = numbers
        self._lag = lag
        self._listener = listener
        first, second = levels
        frames = len(first.swings)
        parts = []
        for start in range(0, frames, CHUNK):
            length = min(CHUNK, frames - start)
            own, own_swings = first.chunk(start, length)
            other, other_swings = second.chunk(start + round(lag.at(start + length / 2)), length)
            products = [own, other, own_swings * other_swings, np.square(own_swings), np.square(other_swings)]
            parts.append(in_steps(np.column_stack([each.sum(axis=1) for each in products]), STEP))
        steps = np.vstack(parts).astype(np.float64)
        sums = moving_sums(steps, *_AROUND).T
        self.levels = decibels(sums[:2])
        self.ratios = self.levels[0] - self.levels[1]
        self._step_ratios = decibels(steps[:, 0]) - decibels(steps[:, 1])

        noise = decibels(np.array([[each.noise.sum()] for each in levels]) * STEP * (1 + sum(_AROUND)))
        floors = np.maximum(noise + _OVER_NOISE_DB, self.levels.max(axis=1, keepdims=True) - _RANGE_DB)
        self.loud = self.levels > floors
        dead = dead_frames(steps[:, :2], steps[:, :2].max(axis=0))
        self.dead = (moving_sums(dead, *_AROUND) > 0).T
        self._alike = sums[2] > _ALIKE * np.sqrt(sums[3] * sums[4])
        telling = self._alike & self.loud.any(axis=0) & ~self.dead.any(axis=0)
        self.shared = np.flatnonzero(telling if telling.sum() >= _LEAST_STEPS else self._alike)

    def spoken(self, side: int, steps: Array) -> list[int]:
        """The first few of those steps in which that side holds clear speech. Only so many are tried.

        A step must have the ratio of its window, or the speech beside a knock would vouch for the knock.
        """
        sign = -1 if side else 1
        steps = steps[sign * (self._step_ratios[steps] - self.ratios[steps]) > -_STRAY_DB][:_TRIED_STEPS]
        own = (_later(steps, self._lag) if side else steps).clip(0)
        clear = self._listener.clear_steps(self._numbers[side], own, _CONFIRMING_STEPS)
        return steps[np.isin(own, clear)].tolist() if len(clear) == _CONFIRMING_STEPS else []

    def is_change_of_gain(self, high: float, low: float) -> bool:
        """Whether one of those ratios is that of an array, and for one stretch only one channel's level differs."""
        ratios = self.ratios[self.shared]
        margin = (high - low) / 4
        is_high, is_low = ratios >= high - margin, ratios <= low + margin
        switches = np.count_nonzero(np.diff(is_high[is_high | is_low]))
        if switches > 2 or min(is_high.sum(), is_low.sum()) < _LASTING_STEPS or min(abs(high), abs(low)) >= _EVEN_DB:
            return False
        highs, lows = (np.median(self.levels[:, self.shared[each]], axis=1) for each in (is_high, is_low))
        return bool(np.abs(highs - lows).min() < _STRAY_DB)

    def flip(self, least_db: float) -> tuple[float, float] | None:
        """The highest and the lowest ratio of speech that both channels hear, if they differ by so much."""
        ordered = self.shared[np.argsort(self.ratios[self.shared])]
        stray = int(_RARE_SHARE * len(ordered))
        ordered = ordered[stray : len(ordered) - stray]
        if np.ptp(self.ratios[ordered]) < least_db:
            return None
        highest = self.spoken(0, ordered[::-1])
        lowest = self.spoken(1, ordered)
        if not (highest and lowest):
            return None
        high, low = float(self.ratios[highest[-1]]), float(self.ratios[lowest[-1]])
        return (high, low) if high - low >= least_db else None

    def has_own_talker(self, side: int, usual_db: float, beyond_db: float) -> bool:
        """Whether one side has speech so far beyond the usual ratio, and not only because the other has dropped out.

        A leak is faint beside the channel that it comes from, and beside the talker of the channel that it gets into.
        """
        sign = -1 if side else 1
        # Where both are loud and still unlike, the other has a leak with another lag, which blurs the ratio.
        has_other_lag = self.loud.all(axis=0) & ~self._alike
        bars = np.where(has_other_lag, beyond_db / 2, beyond_db)
        own = np.flatnonzero(self.loud[side] & (sign * (self.ratios - usual_db) > bars))
        fainter_db = -sign * usual_db
        least = _CONFIRMING_STEPS if fainter_db > _EVEN_DB else max(_RARE_SHARE * len(self.shared), _LEAST_STEPS)
        if len(own) < least:
            return False
        own_db, shared_db = (np.percentile(self.levels[side, steps], 75) for steps in (own, self.shared))
        rise_db = max(own_db - shared_db, 0)
        if fainter_db >= _LEAK_DB and rise_db >= beyond_db / 2:
            return True  # a single word, music on hold and a ringing tone all show that the rest is a leak
        claim_db = rise_db + max(fainter_db, 0) / (1 + self.dead[1 - side, own].mean())
        needed_db = beyond_db / (4 if has_other_lag[own].mean() > 0.5 else 2)
        return bool(claim_db >= needed_db and self.spoken(side, own[np.argsort(-self.levels[side, own])]))

    def turns(self, between_db: float) -> Array:
        """Whose turn each step is, by the side of that ratio on which it lies."""
        first = self.loud[0] & (self.ratios > between_db + LEAST_FLIP_DB / 2)
        second = self.loud[1] & (self.ratios < between_db - LEAST_FLIP_DB / 2)
        return np.asarray(first.astype(np.int8) - second)


def compared(
    numbers: tuple[int, int], levels: tuple[Levels, Levels], lag: Lag, listener: Listener, flip_db: float
) -> Pair:
    """Compare two channels at that lag. `flip_db` is one of the constants above."""
    no_turns = np.zeros(len(levels[0].steps), np.int8)
    if len(no_turns) < _LEAST_STEPS:
        return Pair(Lag(), True, 0.0, no_turns, np.empty(0, np.int64))
    windows = _Windows(numbers, levels, lag, listener)
    if not lag.strength or not len(windows.shared):
        says_little = not windows.loud.any() or (lag.strength > 0 and len(no_turns) < _LASTING_STEPS)
        return Pair(lag, says_little, 0.0, windows.turns(0), windows.shared[:0])

    usual = float(np.median(windows.ratios[windows.shared]))
    if flip := windows.flip(flip_db):
        if flip_db == FLIP_DB and windows.is_change_of_gain(*flip):
            return Pair(lag, True, usual, no_turns, windows.shared)
        between = sum(flip) / 2
        return Pair(lag, False, between, windows.turns(between), windows.shared)
    if all(windows.has_own_talker(side, usual, flip_db / 2) for side in (0, 1)):  # the usual sound is a third talker's
        return Pair(lag, False, usual, windows.turns(usual), windows.shared)
    owns = [windows.has_own_talker(side, usual, flip_db) for side in (0, 1)]
    late = lag.frames * FRAME_SECONDS * np.sign(usual)  # the fainter channel after the louder
    is_echo = abs(usual) >= _LEAK_DB and _ECHO_SECONDS[0] < late < _ECHO_SECONDS[1]
    together = not (any(owns) or is_echo)
    if not any(owns) and abs(usual) >= LEAST_FLIP_DB:
        owns = [usual < 0, usual > 0]  # if they are parties, the fainter has only a leak
    between = usual + (owns[0] - owns[1]) * flip_db / 2
    turns = windows.turns(between) if any(owns) else no_turns
    return Pair(lag, together, usual if together else between, turns, windows.shared)
