"""Predicting each leak from some frames of its source, in each bin, and subtracting it.

The filter learns by least squares, only where the target's own party is silent. A source counts only while its party
speaks, so a party who speaks alone is never touched. Each round takes its sources and its weights from the one before.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.tracks import later, widened
from kaldi_robust.microphones.algebra import Tap, combine, correlate, diagonal, new_array, solve
from kaldi_robust.microphones.leaks.block import TINY, Block, Path, power_of

_ROUNDS = 3
_TAPS = 12
_AHEAD = 2  # of those, since a window overlaps the ones after it
_LOADING = 3e-4
_CAUTION = 2.0
_LEAST_RESIDUE = 0.01  # of the leak, in the weights
_MOST_GROWTH = 2.0  # of the power in a group of bins, beyond which a filter has added more than it took


def _predicted(source: Array, target: Array, weights: Array, gains: Array) -> Array:
    """What some frames of the source tell of the target. Both are spectra of one channel, and have the same frames.

    The weights are inverse variances, so where they teach little, the filter stays within each group's usual `gains`.
    """
    groups, frames = source.shape[:2]
    both = new_array(groups, _TAPS + frames, 2)
    both[:, _TAPS:, :1] = source
    both[:, _TAPS:, 1:] = target
    taps = [Tap(age, 0) for age in range(_TAPS)]
    sums = new_array(groups, _TAPS + 1, _TAPS)
    correlate(both, weights.swapaxes(0, 1), [*taps, Tap(0, 1)], _TAPS, sums)
    sizes = diagonal(sums).max(axis=1, keepdims=True)
    loading = sizes * np.float32(_LOADING) + _CAUTION / (gains[:, None, None] + TINY)
    filters = solve(sums, np.repeat(loading, _TAPS, axis=1))
    return combine(both, filters, taps, _TAPS, _TAPS + frames)


def _subtract(block: Block, path: Path, rest: Array, weights: Array) -> None:
    """Only the frames that the leak may be in are worked on, which among many parties are few."""
    shift = block.lag(path) - _AHEAD
    speaks = later(block.turns[path.source].speaks, shift)
    frames = np.flatnonzero(widened(speaks, 0, _TAPS - 1))
    if len(frames):
        source = block.channels[path.source].cleaned[:, (frames - shift).clip(0, len(speaks) - 1)]
        source *= speaks[frames, None, None, None]
        rest[:, frames] -= _predicted(source, rest[:, frames], weights[frames], path.gains[block.bands])


def _clean(block: Block, target: int, is_first: bool) -> None:
    channel = block.channels[target]
    expected = block.expected(target)
    doubt = expected if is_first else power_of(channel.cleaned) + np.float32(_LEAST_RESIDUE) * expected
    weights = ~block.turns[target].cells[:, :, None] / (doubt + channel.noise)
    rest = channel.given.copy()
    for path in block.paths_into(target):
        _subtract(block, path, rest, weights)
    has_grown = (power_of(rest).sum(axis=2) > _MOST_GROWTH * channel.given_sums).T
    rest[has_grown] = channel.given[has_grown]
    channel.cleaned = rest


def subtract_leaks(block: Block) -> None:
    """Set the `cleaned` spectra of each target."""
    for number in range(_ROUNDS):
        for target in block.targets:
            _clean(block, target, is_first=not number)
