"""Removing each party's leak from the other channels, in one block of a recording.

1. The survey's gains say how loud each leak is. A party speaks where its channel is well above all leaks into it.
2. In each bin, a leak is predicted from some frames of its source, and subtracted. The filter learns by least squares,
   only where the target's own party is silent. A source counts only while its party speaks, so a party who speaks
   alone is never touched. Each round takes its sources and its weights from the round before.
3. No filter follows a long echo, a talker who moves or a codec. What is left of a leak follows its source, so it is
   estimated from that, and turned down: gently while the channel's own party speaks, and else to the noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.resample import zero_padded
from kaldi_robust.dsp.tracks import decibels, in_steps, moving_sums, runs_of, widened, with_decay
from kaldi_robust.microphones.algebra import Tap, combine, correlate, diagonal, mean_power, new_array, solve
from kaldi_robust.microphones.guard import Guard
from kaldi_robust.microphones.levels import BANDS, band_of, frame_shift
from kaldi_robust.microphones.transform import OVERLAP, transform_for
from kaldi_robust.native.lanes import LANES

_FRAME_SECONDS = 0.032
_AHEAD = 2  # frames, since a window overlaps those after it
_TAPS = 12
_ROUNDS = 3
_LOADING = 3e-4
_DECAY = 0.5  # of a room's echo in one frame, which is that of a room that rings for 0.6 s
_DECAY_FRAMES = 16
_MOST_MARGIN = 10.0  # by which a party's own speech stands above the leaks into its channel
_OVER_NOISE = 4.0
_OWN_SHARE = 0.3  # of a frame's energy
_LEAST_RESIDUE = 0.01  # of the leak, in the weights
_LEAST_FRAMES = 8  # from which the share that is left of a leak is measured
_LEFT_QUANTILE = 0.7
_DOUBTFUL_DB, _SURE_DB = 5.0, 12.0  # over what is left of the leaks, in the mean of the bands
_MOST_EXCESS_DB = 20.0
_SURE_FRAMES = 2
_FOLLOWING, _FOLLOWING_FRAMES = 0.7, 6
_NOISE_FRAMES = 8
_WIDENING = 3, 5  # frames before and after a party's speech
_LEAST_GAIN = 0.3
_FIRMNESS = 10.0
_TINY = np.float32(1e-10)


class Path(NamedTuple):
    """A leak between channels that are on one clock."""

    source: int
    target: int
    samples: float
    """How late it comes."""
    gains: Array
    """For each band, its energy over that of the source."""


def _later(values: Array, frames: int) -> Array:
    return zero_padded(values, -frames, len(values))


def _as_leak(powers: Array, frames: int) -> Array:
    """(frames, ...) powers, as they would arrive so much later through a room."""
    return with_decay(_later(powers, frames), _DECAY, _DECAY_FRAMES)


def _noise(powers: Array, is_dead: Array) -> Array:
    """The mean of (frames, groups, LANES) powers over each group's quietest quarter seconds, outside gaps."""
    is_whole = ~widened(is_dead, OVERLAP, OVERLAP)
    alive = powers[is_whole] if is_whole.sum() >= _NOISE_FRAMES else powers
    steps = in_steps(alive[: len(alive) // _NOISE_FRAMES * _NOISE_FRAMES or None], _NOISE_FRAMES) / _NOISE_FRAMES
    order = steps.sum(axis=2).argsort(axis=0)[: len(steps) // 10 + 1]
    return np.asarray(np.take_along_axis(steps, order[:, :, None], axis=0).mean(axis=0)) + _TINY


def _follows(first: Array, second: Array) -> Array:
    """Around each frame, the correlation over time of two sets of (frames, bands) levels."""

    def around(values: Array) -> Array:
        return moving_sums(values, _FOLLOWING_FRAMES, _FOLLOWING_FRAMES)

    counts = around(np.ones((len(first), 1)))
    first, second = (each - around(each) / counts for each in (first, second))
    both, firsts, seconds = (around(each.sum(axis=1)) for each in (first * second, first**2, second**2))
    return np.asarray(both / np.sqrt(firsts * seconds + _TINY))


def _power(spectra: Array) -> Array:
    """(frames, groups, LANES)."""
    return mean_power(spectra).swapaxes(0, 1)


def _predicted(source: Array, target: Array, weights: Array) -> Array:
    """What some frames of the source tell of the target. Both are spectra of one channel, and have the same frames."""
    groups, frames = source.shape[:2]
    both = new_array(groups, _TAPS + frames, 2)
    both[:, _TAPS:, :1] = source
    both[:, _TAPS:, 1:] = target
    taps = [Tap(age, 0) for age in range(_TAPS)]
    sums = new_array(groups, _TAPS + 1, _TAPS)
    correlate(both, weights.swapaxes(0, 1), [*taps, Tap(0, 1)], _TAPS, sums)
    sizes = diagonal(sums).max(axis=1, keepdims=True)
    filters = solve(sums, np.repeat(sizes * np.float32(_LOADING) + 1, _TAPS, axis=1))
    return combine(both, filters, taps, _TAPS, _TAPS + frames)


class _Block:
    def __init__(self, samples: Array, rate: float, paths: Sequence[Path]) -> None:
        self._samples = samples
        self._transform = transform = transform_for(rate, _FRAME_SECONDS)
        bands = band_of(transform.hertz[LANES // 2 :: LANES])
        self._to_bands = (bands[:, None] == np.arange(BANDS)).astype(np.float32)
        self._bands = bands.clip(0, BANDS - 1)
        """The nearest band to each group of bins."""
        channels = {channel for path in paths for channel in (path.source, path.target)}
        self._given = {channel: transform.whole_spectra(samples[channel : channel + 1]) for channel in channels}
        self._cleaned = dict(self._given)
        self._noise = {}
        self._is_dead = {}
        energies = {}
        for channel, spectra in self._given.items():
            powers = _power(spectra)
            self._is_dead[channel] = ~np.asarray(powers.any(axis=(1, 2)))
            self._is_dead[channel][[0, -1]] = True  # the outermost windows pass the block's ends
            self._noise[channel] = _noise(powers, self._is_dead[channel])
            energies[channel] = self._in_bands(powers)

        self._own = {channel: self._own_cells(channel, energies, paths) for channel in channels}
        self._speaks = {}
        self._dominates = {}
        for channel, own in self._own.items():
            is_own = (energies[channel] * own).sum(axis=1) > _OWN_SHARE * energies[channel].sum(axis=1)
            self._dominates[channel] = is_own
            self._speaks[channel] = widened(is_own, *_WIDENING)
        self._paths = [path for path in paths if self._speaks[path.source].any()]
        self.targets = sorted({path.target for path in self._paths})

    def _in_bands(self, powers: Array) -> Array:
        return np.asarray(np.einsum("tgl->tg", powers) @ self._to_bands)

    def _lag(self, path: Path) -> int:
        return round(path.samples / self._transform.shift)

    def _own_cells(self, channel: int, energies: dict[int, Array], paths: Sequence[Path]) -> Array:
        """The (frames, bands) in which the channel's own party is heard. Strong leaks leave less room for a margin."""
        bar = np.zeros_like(energies[channel])
        for path in (path for path in paths if path.target == channel):
            back = sum(each.gains for each in paths if (each.source, each.target) == (channel, path.source))
            margin = np.clip((path.gains * back + _TINY) ** -0.5, 1, _MOST_MARGIN)
            np.maximum(bar, margin * path.gains * _as_leak(energies[path.source], self._lag(path)), out=bar)
        return np.asarray(energies[channel] > bar + _OVER_NOISE * self._in_bands(self._noise[channel][None]))

    def _reach(self, path: Path) -> tuple[Array, Array, Array]:
        """The target's frames that the leak may be in, the source's newest for each, and whether that one counts."""
        speaks = self._speaks[path.source]
        shift = self._lag(path) - _AHEAD
        counts = _later(speaks, shift) > 0
        frames = np.flatnonzero(widened(counts, 0, _TAPS - 1))
        return frames, (frames - shift).clip(0, len(speaks) - 1), counts[frames]

    def _expected(self, target: int) -> Array:
        """The (frames, groups, LANES) power of all leaks into a channel, by the survey's gains."""
        total = np.zeros((len(self._speaks[target]), len(self._bands), LANES), np.float32)
        for path in (path for path in self._paths if path.target == target):
            frames = np.flatnonzero(self._speaks[path.source])
            frames = frames[(frames + self._lag(path) >= 0) & (frames + self._lag(path) < len(total))]
            powers = _power(self._cleaned[path.source][:, frames])
            total[frames + self._lag(path)] += powers * path.gains[self._bands, None]
        return with_decay(total, _DECAY, _DECAY_FRAMES)

    def cancel(self, target: int, is_first: bool) -> None:
        """One round of the second step."""
        expected = self._expected(target)
        doubt = expected if is_first else _power(self._cleaned[target]) + np.float32(_LEAST_RESIDUE) * expected
        weights = ~self._own[target][:, self._bands, None] / (doubt + self._noise[target])
        rest = self._given[target].copy()
        for path in (path for path in self._paths if path.target == target):
            frames, sources, counts = self._reach(path)
            if len(frames):
                source = self._cleaned[path.source][:, sources] * counts[:, None, None, None]
                rest[:, frames] -= _predicted(source, rest[:, frames], weights[frames])
        self._cleaned[target] = rest

    def _left_of_leaks(self, target: int, powers: Array, noise: Array, expected: Array) -> Array:
        """The power that is left of the leaks. In each group of bins, it is the share that is usually left."""
        sums = expected.sum(axis=2)
        shares = (powers.sum(axis=2) - noise.sum(axis=1)) / (sums + _TINY)
        is_telling = (sums > noise.sum(axis=1)) & ~self._own[target][:, self._bands]
        counts = is_telling.sum(axis=0)
        ordered = np.sort(np.where(is_telling, shares, np.inf), axis=0)
        usual = ordered[(counts * _LEFT_QUANTILE).astype(np.int64), np.arange(len(counts))]
        return np.asarray(expected * np.where(counts >= _LEAST_FRAMES, usual.clip(0), 1)[:, None], np.float32)

    def _is_present(self, target: int, powers: Array, explained: Array) -> Array:
        """The frames of a channel's own party. What is doubtful counts only if it runs into what is sure."""
        levels, others = decibels(self._in_bands(powers)), decibels(self._in_bands(explained))
        evidence = moving_sums((levels - others).clip(0, _MOST_EXCESS_DB).mean(axis=1), 1, 1) / 3
        is_sure = (evidence > _SURE_DB) & (_follows(levels, others) < _FOLLOWING)
        is_sure |= (evidence > _DOUBTFUL_DB) & self._dominates[target]
        is_present = widened(evidence > _DOUBTFUL_DB, *_WIDENING)
        for start, stop in runs_of(is_present):
            is_present[start:stop] = is_sure[start:stop].sum() >= _SURE_FRAMES
        return is_present

    def _gains(self, target: int) -> Array:
        """The third step, as (frames, groups, LANES)."""
        powers = _power(self._cleaned[target])
        noise = _noise(powers, self._is_dead[target])
        expected = self._expected(target)
        left = self._left_of_leaks(target, powers, noise, expected)
        gains = np.maximum(1 - left / (powers + _TINY), np.float32(_LEAST_GAIN))
        is_absent = ~self._is_present(target, powers + noise, left + 2 * noise)
        gains[is_absent] = np.sqrt(noise / (noise + np.float32(_FIRMNESS) * left[is_absent]))
        return gains

    def samples(self, target: int) -> Array:
        """Only the change is turned into samples, so that a channel stays as it was where no other party speaks."""
        transform = self._transform
        signal = self._samples[target]
        given = self._given[target]
        cleaned = self._cleaned[target] * self._gains(target).swapaxes(0, 1)[:, :, None, None]
        result = signal + transform.whole_samples(cleaned - given, len(signal))[0]
        if transform.rate > 2.1 * transform.hertz[-1]:  # what lies above the spectra goes with their upper half
            before, after = (mean_power(each[transform.groups // 2 :]).sum(axis=(0, 2)) for each in (given, cleaned))
            losses = 1 - np.sqrt((after + _TINY) / (before + _TINY)).clip(max=1)
            above = signal - transform.whole_samples(given, len(signal))[0]
            result -= above * np.interp(np.arange(len(signal)), transform.centres(0, len(losses)), losses)
        return np.asarray(result)


def without_leaks(samples: Array, rate: float, paths: Sequence[Path], guard: Guard) -> Array:
    """From (channels, samples) to the same."""
    block = _Block(samples, rate, paths)
    for number in range(_ROUNDS):
        for target in block.targets:
            block.cancel(target, is_first=not number)
    result = samples.copy()
    for target in block.targets:
        result[target] = block.samples(target)

    energies = guard.energies(result)
    for target in block.targets:
        elsewhere = np.zeros_like(energies[:, target])
        for path in (path for path in paths if path.target == target):
            elsewhere += path.gains * _later(energies[:, path.source], round(path.samples / frame_shift(rate)))
        guard.mend(result[target], samples[target : target + 1], elsewhere)
    return result
