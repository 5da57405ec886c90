"""Values and flags that go with time, along the first axis."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.resample import zero_padded


def decibels(power: Array | float) -> Array:
    return np.asarray(10 * np.log10(power + 1e-30))


def runs_of(flags: Array) -> Array:
    """The starts and the stops of the runs that are set, as (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def later(values: Array, steps: int) -> Array:
    """The same so many steps later, or earlier if those are negative, as float32 with zeros at the open end."""
    return zero_padded(values, -steps, len(values))


def moving_sums(values: Array, before: int, after: int) -> Array:
    """Each value plus so many before and after it, as far as there are any."""
    sums = values.astype(np.result_type(values, np.float32))
    for distance in range(1, before + 1):
        sums[distance:] += values[:-distance]
    for distance in range(1, after + 1):
        sums[:-distance] += values[distance:]
    return sums


def widened(flags: Array, before: int, after: int) -> Array:
    """Each run starts so much earlier, and stops so much later."""
    return moving_sums(flags, after, before) > 0


def in_steps(values: Array, size: int) -> Array:
    """The sums of each `size` values. The last sum may have fewer."""
    return np.add.reduceat(values, np.arange(0, len(values), size)) if len(values) else values


def with_decay(powers: Array, factor: float, reach: int) -> Array:
    """No power is less than that factor times the one before it, as in a room. Each lingers for under `reach` steps."""
    result = powers.copy()
    distance = 1
    while distance < reach:
        np.maximum(result[distance:], result[:-distance] * np.float32(factor**distance), out=result[distance:])
        distance *= 2
    return result
