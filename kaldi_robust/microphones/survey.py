"""The one survey of a recording, which compares all its channels in pairs and decides its `Layout`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal, column_of
from kaldi_robust.dsp.resample import zero_padded
from kaldi_robust.dsp.signal import MOST_CHANNELS
from kaldi_robust.dsp.tracks import decibels, runs_of
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.microphones.clocks import Clock, measured_clock, phases_agree
from kaldi_robust.microphones.copies import are_copies
from kaldi_robust.microphones.faults import IS_SILENT, IS_STEADY, clipped_shares, connected, more_clipped
from kaldi_robust.microphones.hearing import Listener
from kaldi_robust.microphones.lags import LONGEST_LEAK_SECONDS, Lag, best_lag
from kaldi_robust.microphones.layout import ONE_CHANNEL, Layout
from kaldi_robust.microphones.levels import CHUNK, STEP, Levels, band_energies, dead_frames, frame_shift
from kaldi_robust.microphones.options import ARRAY, PARTIES
from kaldi_robust.microphones.pairs import FLIP_AMONG_PARTIES_DB, FLIP_DB, LEAST_FLIP_DB, Pair, compared
from kaldi_robust.microphones.paths import Leak, leak_between

_SILENT = 1e-12  # of the loudest channel's energy
_APART_SHARE = 1 / 3  # of the pairs, from which a recording is one of parties
_MOSTLY = 0.5  # of the loud steps
_FAINT_DB = 3  # under the median of its group, beyond which a channel does not lead it
_LOUDEST_STEPS = 8
_REPLAY_STEPS = 2
_SAME_TIME_SECONDS = 0.005  # sound takes this long to cross a table, and the filters allow for it


class _Survey:
    def __init__(self, samples: Signal, rate: float, weights: Weights) -> None:
        self._samples = samples
        self._rate = rate
        self._shift = frame_shift(rate)
        self._listener = Listener(samples, rate, weights)
        self._levels = [Levels.of(each, samples.shape[1]) for each in band_energies(samples, rate)]
        self._pairs: dict[tuple[int, int], Pair] = {}

    def _is_chance(self, numbers: tuple[int, int], pair: Pair) -> bool:
        """Levels that are alike only now and then may be those of two voices, unless the waves agree too."""
        is_doubtful = len(pair.shared) < _MOSTLY * max(self._levels[each].loud.sum() for each in numbers)
        return is_doubtful and not phases_agree(self._samples, self._rate, numbers, pair.lag, pair.shared)

    def _is_replay(self, numbers: tuple[int, int], pair: Pair) -> bool:
        """Whether one channel plays the other's very samples once that is done, as a prompt on both sides of a call."""
        first, second = (self._levels[each].loud for each in numbers)
        if abs(pair.lag.frames) < _REPLAY_STEPS * STEP or (first & second).sum() > 1:
            return False
        clock = measured_clock(self._samples, self._rate, numbers, pair)
        start = int(pair.shared[0]) * STEP * self._shift
        length = _LOUDEST_STEPS * STEP * self._shift
        own = zero_padded(self._samples, start, length)[:, numbers[0]]
        other = zero_padded(self._samples, round(float(clock.at(start))), length)[:, numbers[1]]
        return are_copies(np.column_stack([own, other]), [0, 1])

    def _compare(self, first: int, second: int, flip_db: float) -> None:
        levels = self._levels[first], self._levels[second]
        numbers = first, second
        lag = self._pairs[numbers].lag if numbers in self._pairs else best_lag(*levels)
        pair = compared(numbers, levels, lag, self._listener, flip_db)
        if pair.together and len(pair.shared) and (self._is_chance(numbers, pair) or self._is_replay(numbers, pair)):
            pair = compared(numbers, levels, Lag(), self._listener, flip_db)
        self._pairs[numbers] = pair

    def _pair(self, first: int, second: int) -> Pair:
        return self._pairs[first, second] if first < second else self._pairs[second, first].reversed()

    def _scenes(self, channels: list[int], told: str) -> list[list[int]]:
        """The sets of those channels that hear one scene."""
        for first, second in combinations(channels, 2):
            self._compare(first, second, LEAST_FLIP_DB if told == PARTIES else FLIP_DB)
        if told == PARTIES:
            return [[channel] for channel in channels]
        if told == ARRAY:
            return [channels]
        related = {numbers: pair for numbers, pair in self._pairs.items() if pair.lag.strength}
        together = [numbers for numbers, pair in related.items() if pair.together]
        if len(together) <= (1 - _APART_SHARE) * len(related):
            for first, second in together:
                self._compare(first, second, FLIP_AMONG_PARTIES_DB)
        alike = np.zeros((len(self._levels), len(self._levels)), bool)
        for numbers, pair in self._pairs.items():
            alike[numbers] = pair.together
        return connected(alike | alike.T, channels)

    def _links(self, channels: list[int]) -> Iterator[tuple[int, int]]:
        """Pairs that reach each channel once from one that was reached before, by the surest lags. Some may be none."""
        reached, left = channels[:1], channels[1:]
        while left:
            link = max(((a, b) for a in reached for b in left), key=lambda each: self._strength(*each))
            yield link
            reached.append(link[1])
            left.remove(link[1])

    def _strength(self, first: int, second: int) -> float:
        return self._pairs[min(first, second), max(first, second)].lag.strength

    def _levels_db(self, group: list[int]) -> dict[int, float]:
        """Each channel's level against the first, in the sound that they share."""
        levels = {group[0]: 0.0}
        for first, second in self._links(group):
            pair = self._pair(first, second)
            levels[second] = levels[first] - (pair.ratio_db if pair.together else 0)
        return levels

    def _loudest_part(self, channel: int) -> Array:
        step = STEP * self._shift
        start = max(int(self._levels[channel].steps.argmax()) - _LOUDEST_STEPS // 2, 0)
        return zero_padded(column_of(self._samples, channel), start * step, _LOUDEST_STEPS * step)

    def _best_first(self, group: list[int]) -> list[int]:
        """The best channel is the clearest of those that are neither clipped nor faint."""
        is_clipped = more_clipped(clipped_shares(np.array([self._loudest_part(channel) for channel in group])))
        levels_db = self._levels_db(group)
        levels = np.array([levels_db[channel] for channel in group])
        is_faint = levels < np.median(levels[~is_clipped]) - _FAINT_DB
        murk = -np.array([self._levels[channel].clarity for channel in group])
        return [group[index] for index in np.lexsort((murk, is_faint, is_clipped))]

    def _gains(self, group: list[int]) -> dict[int, float]:
        """None goes further than the channels' loudest steps differ, since a faint channel may have loud sound too."""
        gains = {}
        for channel, level in self._levels_db(group).items():
            loudest_db = float(decibels(self._levels[channel].steps.max() / self._levels[group[0]].steps.max()))
            gains[channel] = 10 ** (-np.median([level, loudest_db, 0]) / 20)
        return gains

    def _lack_of_speech(self, group: list[int]) -> str:
        """What a group holds instead of speech, or nothing if it has some."""
        if any(self._listener.holds_speech(channel, self._levels[channel]) for channel in group):
            return ""
        return "holds no speech" if any(self._levels[channel].loud.any() for channel in group) else IS_STEADY

    def _clocks(self, groups: list[list[int]], leaks: list[Leak]) -> dict[int, Clock]:
        """Between parties, only a leak shows the clocks, and a short offset is that leak's own delay."""
        group_of = {channel: index for index, group in enumerate(groups) for channel in group}
        leaking = [{leak.source, leak.target} for leak in leaks]
        clocks = {min(group_of): Clock()}
        for first, second in self._links(sorted(group_of)):
            pair = self._pair(first, second)
            is_one_scene = group_of[first] == group_of[second]
            if not (pair.lag.strength and (is_one_scene or {first, second} in leaking)):
                clocks[second] = clocks[first]
                continue
            clock = measured_clock(self._samples, self._rate, (first, second), pair)
            allowed = _SAME_TIME_SECONDS if is_one_scene else LONGEST_LEAK_SECONDS
            offset = round(clock.offset) if abs(clock.offset) > allowed * self._rate else 0
            clocks[second] = Clock(offset, clock.drift).after(clocks[first])
        return {channel: clock for channel, clock in clocks.items() if clock != Clock()}

    def _leaks(self, groups: list[list[int]]) -> Iterator[Leak]:
        """From the best channel of each party, in the turns that it has against every other."""
        for source, *_ in groups:
            others = [group for group in groups if source not in group]
            turns = np.all([self._pair(source, group[0]).turns > 0 for group in others], axis=0)
            for target in (channel for group in others for channel in group):
                levels = self._levels[source], self._levels[target]
                pair = self._pair(source, target)
                leak = leak_between(self._samples, self._rate, (source, target), levels, pair, turns)
                if leak:
                    yield leak

    def _gaps(self, channel: int) -> Array:
        levels = self._levels[channel]
        gaps = [np.empty((0, 2), np.int64)]
        for start in range(0, len(levels.energies), CHUNK):
            totals = levels.energies[start : start + CHUNK].sum(axis=1)
            gaps.append(start + runs_of(dead_frames(totals, levels.steps.max())))
        return np.vstack(gaps) * self._shift

    def _speech_ends(self, channel: int) -> Array:
        loud = np.flatnonzero(self._levels[channel].loud)
        ends = [step for steps in (loud, loud[::-1]) for step in islice(self._listener.likely_steps(channel, steps), 1)]
        return (np.array(ends) + 0.5) * STEP * self._shift

    def layout(self, told: str, for_leaks: bool) -> Layout:
        channels = range(len(self._levels))
        loudest = max(levels.steps.max() for levels in self._levels)
        idle = {each: IS_SILENT for each in channels if self._levels[each].steps.max() <= _SILENT * loudest}
        if len(idle) == len(channels):
            return Layout([list(channels)])
        scenes = self._scenes([channel for channel in channels if channel not in idle], told)
        if for_leaks and len(scenes) == 1:
            return Layout(scenes, idle)
        groups = [self._best_first(scene) for scene in scenes]
        if len(groups) > 1:
            lacks = [self._lack_of_speech(group) for group in groups]
            if not all(lacks):
                idle |= {channel: lack for group, lack in zip(groups, lacks, strict=True) if lack for channel in group}
                groups = [group for group, lack in zip(groups, lacks, strict=True) if not lack]
        spoken = [channel for group in groups for channel in group]
        if len(spoken) == 1:
            return Layout(groups, idle)
        if len(groups) == 1 and are_copies(self._samples, spoken):
            return Layout(groups, idle, are_copies=True)
        leaks = list(self._leaks(groups)) if len(groups) > 1 else []
        clocks = self._clocks(groups, leaks)
        return Layout(
            groups,
            idle,
            clocks=clocks,
            gains={channel: gain for group in groups for channel, gain in self._gains(group).items()},
            gaps={channel: self._gaps(channel) for channel in spoken},
            speech_ends={channel: self._speech_ends(channel) for channel in spoken if clocks},
            leaks=leaks,
        )


def survey(samples: Signal, rate: float, weights: Weights, told: str, for_leaks: bool = False) -> Layout:
    """The layout of (samples, channels). `told` is the value of --layout.

    If it is only `for_leaks`, it stops once it has found one scene. Of more channels than are ever treated at once,
    the first stands for all.
    """
    channels = samples.shape[1]
    if not 1 < channels <= MOST_CHANNELS:
        return ONE_CHANNEL
    if len(samples) < frame_shift(rate):
        return Layout([[channel] for channel in range(channels)] if told == PARTIES else [list(range(channels))])
    return _Survey(samples, rate, weights).layout(told, for_leaks)
