"""Turning down what is left of the leaks, since no filter follows a long echo, a talker who moves or a codec.

That is done gently while the channel's own party speaks, and else down to the noise.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.tracks import widened
from kaldi_robust.microphones.leaks import presence
from kaldi_robust.microphones.leaks.block import TINY, Block, power_of
from kaldi_robust.microphones.transform import OVERLAP
from kaldi_robust.native.lanes import LANES

LAG_REACH = 16
"""The frames by which a leak's delay may have changed."""

_MOST_RISE = 30.0  # of a leak's gain, where none goes the other way
_PRECEDENCE = 2.0  # of the channel with the lower number, for a talker whom both hear alike
_LEAST_FRAMES = 8  # from which the share that is left of a leak is measured
_LEFT_QUANTILE = 0.7
_LEAST_GAIN = 0.3
_FIRMNESS = 10.0


def repeated_frames(block: Block, target: int, energies: dict[int, Array]) -> Array:
    """The frames in which a channel has only what another has better, by the cleaned energies of all."""
    own = presence.less_blurred(energies[target], block.channels[target].given_sums @ block.to_bands)
    found = np.zeros(len(own), bool)
    for path in block.paths_into(target):
        gain, back = path.gains.mean(), block.gains_back(path).mean()
        most_ratio = np.sqrt(gain / back) if back else _MOST_RISE * gain  # halfway between the two parties' turns
        most_ratio *= _PRECEDENCE if path.source < target else 1 / _PRECEDENCE
        lags = range(block.lag(path) - LAG_REACH, block.lag(path) + LAG_REACH + 1)
        found |= presence.repeats(own, energies[path.source], lags, gain, most_ratio)
    return found


def _left_of_leaks(expected: Array, powers: Array, noise: Array, is_own: Array) -> Array:
    """The power that is left of the leaks. In each group of bins, it is the share that is usually left."""
    sums = expected.sum(axis=2)
    shares = (powers.sum(axis=2) - noise.sum(axis=1)) / (sums + TINY)
    is_telling = (sums > noise.sum(axis=1)) & ~is_own
    counts = is_telling.sum(axis=0)
    ordered = np.sort(np.where(is_telling, shares, np.inf), axis=0)
    usual = ordered[(counts * _LEFT_QUANTILE).astype(np.int64), np.arange(len(counts))]
    return np.asarray(expected * np.where(counts >= _LEAST_FRAMES, usual.clip(0), 1)[:, None], np.float32)


def _hiss(powers: Array, seed: int) -> Array:
    """Random spectra that give sound of those powers. Overlapping windows average them, so they must be larger."""
    sizes = np.sqrt(powers * np.float32(OVERLAP / 2)).swapaxes(0, 1)[:, :, None, None]
    return np.asarray(sizes * np.random.default_rng(seed).standard_normal((*sizes.shape[:3], 2, LANES), np.float32))


def turned_down(block: Block, target: int, is_repeated: Array) -> Array:
    """A channel's final spectra. Holes in its noise would pass for speech, so steady noise fills them."""
    channel, turns = block.channels[target], block.turns[target]
    powers = power_of(channel.cleaned)
    noise = channel.noise_in(powers)
    expected = block.expected(target)
    left = _left_of_leaks(expected, powers, noise, turns.cells)
    explained = block.energies_of(left + 2 * noise)
    is_likely, is_sure = presence.evidence_of(block.energies_of(powers + noise), explained, turns.dominates)
    absent = np.flatnonzero(~presence.present(is_likely & ~is_repeated, is_sure & ~is_repeated))

    gains = np.maximum(1 - left / (powers + TINY), np.float32(_LEAST_GAIN))
    most = np.where(widened(is_repeated, *presence.WIDENING)[absent, None, None], np.inf, expected[absent])
    leak = np.maximum(left[absent], np.minimum(powers[absent], most))
    gains[absent] = noise / (noise + np.float32(_FIRMNESS) * leak)
    result = channel.cleaned * gains.swapaxes(0, 1)[:, :, None, None]
    result[:, absent] += _hiss((1 - np.square(gains[absent])) * noise, seed=target)
    return np.asarray(result)
