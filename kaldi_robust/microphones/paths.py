"""The paths by which one party's speech gets into another's channel: how late it comes, and how loud."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.tracks import moving_sums
from kaldi_robust.microphones.clocks import phases_agree
from kaldi_robust.microphones.lags import LONGEST_LEAK_SECONDS, Lag, lag_nearby
from kaldi_robust.microphones.levels import BANDS, CHUNK, FRAME_SECONDS, STEP, Levels
from kaldi_robust.microphones.pairs import Pair

_REACH = round(2 * LONGEST_LEAK_SECONDS / FRAME_SECONDS)  # from the lag of the opposite path
_RANGE = 0.01  # of the source's usual turn, under which the noise would be measured
_SURE = 1.6  # a strength of the lag that needs no other proof; a party who says only a few words does not reach it
_TELLING_STEPS = 12
_FAINTER = 0.1
_MOST_CHUNKS = 32
_FAINTEST = 1e-6
_LEAST_SHARE = 0.1  # of the mean gain, for a band in which noise hides the leak
_AROUND = 3, 3  # frames
_OVER_NOISE = 20  # for the sum of those
_LOUD = 0.1


class Leak(NamedTuple):
    source: int
    target: int
    lag: Lag
    gains: Array
    """For each band, the leak's energy over that of the source."""


def _own_cells(source: Levels, target: Levels, pair: Pair, turns: Array) -> Iterator[tuple[int, Array]]:
    """The start of each chunk that has a turn of the source, and its (frames, bands) that hold the source's speech.

    The cells that hold the target's leak are left out, since they would show the opposite path.
    """
    for step in range(0, len(turns), CHUNK // STEP):
        used = turns[step : step + CHUNK // STEP].repeat(STEP)
        if used.any():
            start = step * STEP
            own = source.chunk(start, len(used))[0]
            other = target.chunk(start + round(pair.lag.at(start + len(used) / 2)), len(used))[0]
            bar = 10 ** (pair.ratio_db / 10) * moving_sums(other, *_AROUND) + _OVER_NOISE * source.noise
            yield start, (moving_sums(own, *_AROUND) > bar) & used[:, None]


def _commonest(ratios: Array) -> float:
    """The middle of the third of them that lie closest together."""
    ordered = np.sort(ratios)
    third = len(ordered) // 3
    start = (ordered[third:] / ordered[: len(ordered) - third]).argmin()
    return float(ordered[start + third // 2])


def _gains(source: Levels, target: Levels, lag: Lag, cells: Iterable[tuple[int, Array]]) -> Array:
    """From the cells in which the source is loud. Where the target's own talker speaks too, the ratios scatter."""
    sent, got = [], []
    for start, is_own in islice(cells, _MOST_CHUNKS):
        later = start + round(lag.at(start + len(is_own) / 2))
        used = np.asarray(is_own.any(axis=1))
        sent.append((moving_sums(source.chunk(start, len(used))[0] - source.noise, *_AROUND) * is_own)[used])
        got.append(moving_sums(target.chunk(later, len(used))[0] - target.noise, *_AROUND)[used])
    gains = np.zeros(BANDS, np.float32)
    for band, (own, other) in enumerate(zip(np.vstack(sent).T, np.vstack(got).T, strict=True)):
        if (own > 0).any():
            loud = own > _LOUD * np.percentile(own[own > 0], 90)
            loud &= other > 0
            gains[band] = _commonest(other[loud] / own[loud]) if loud.any() else 0
    return np.asarray(np.maximum(gains, _LEAST_SHARE * gains.mean()))


def leak_between(
    samples: Signal, rate: float, numbers: tuple[int, int], levels: tuple[Levels, Levels], pair: Pair, turns: Array
) -> Leak | None:
    """The leak of the first channel into the second, if the first's `turns` show one."""
    source, target = levels
    if not turns.any():
        return None
    turns = turns & (source.steps >= _RANGE * np.percentile(source.steps[turns], 75))
    cells = partial(_own_cells, source, target, pair, turns)
    swings = ((start, source.chunk(start, len(is_own))[1] * is_own) for start, is_own in cells())
    lag = lag_nearby(swings, target, pair.lag, _REACH)
    gains = _gains(source, target, lag, cells()) if lag.strength > 0 else np.zeros(BANDS)
    if gains.mean() <= _FAINTEST:
        return None
    # Levels alone must fit closely, or in a long call even the way in which turns follow each other would add up.
    fits = lag.strength * min(np.sqrt(_TELLING_STEPS / turns.sum()), 1) >= _SURE
    is_faint = np.median(gains) * source.steps.max() < _FAINTER * target.steps.max()  # and not the target's own talker
    if (fits and is_faint) or phases_agree(samples, rate, numbers, lag, np.flatnonzero(turns)):
        return Leak(*numbers, lag, gains)
    return None
