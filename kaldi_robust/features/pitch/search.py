"""The Viterbi search over pitches: section 2.4 of the paper. A jump of n states costs a factor times n².

Under such a cost, the best predecessor never falls as the state rises. So it is first found for 16 evenly spaced
states, and those between two of them need only look between their predecessors. The lanes are states, not frames.

In a pause, many paths cost the same but for rounding. So the costs are added in Kaldi's order, in single precision.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import (
    LANES,
    Floats,
    Ints,
    Lanes,
    Shorts,
    convert,
    lane_numbers,
    load,
    minimum,
    splat,
    store,
    where,
)

_NEVER = 1e30


def _rough_origins(costs: Floats, count: int, states: Lanes, factor: float) -> Lanes:
    """The best predecessor of each of those states, but for rounding."""
    least, origin, distance = splat(_NEVER, np.float32), states, states
    for j in range(count):
        cost = distance * distance * factor + costs[j]
        origin, least, distance = where(cost < least, distance, origin), minimum(cost, least), distance - 1
    return states - origin


def _best(costs: Floats, first: int, last: int, jumps: Floats) -> tuple[Lanes, Lanes]:
    """For neighbouring states, the least cost of coming from one of `first` to `last`, and the first that has it."""
    least, origin, state = splat(_NEVER, np.float32), splat(0, np.float32), splat(first, np.float32)
    for j in range(first, last + 1):
        cost = load(jumps, last - j) + costs[j]
        origin, least, state = where(cost < least, state, origin), minimum(cost, least), state + 1
    return least, origin


@kernel
def _advance(
    nccf: Floats, frames: int, states: int, width: int, softness: Floats, jumps: Floats, work: Floats, back: Shorts
) -> None:
    """`jumps[width + n]` is the cost of a jump of n. `work` has the costs so far, and then scratch."""
    costs, new, scratch = work, work[width:], work[2 * width :]
    numbers, spacing = convert(lane_numbers(), np.float32), LANES * -(-width // (LANES * (LANES - 1)))
    for t in range(frames):
        store(scratch, 0, _rough_origins(costs, states, numbers * spacing, jumps[width + 1]))
        lowest = splat(_NEVER, np.float32)
        for part in range(-(-width // spacing)):
            low, high = int(scratch[part]), int(scratch[part + 1])
            for at in range(part * spacing, min((part + 1) * spacing, width), LANES):
                first, last = max(min(low, high) - 1, 0), min(max(low, high) + 1, states - 1)
                least, origin = _best(costs, first, last, jumps[width + at - last :])
                fit = load(nccf, t * width + at)
                least = where(numbers + at < states, least + ((1 - fit) + load(softness, at) * fit), _NEVER)
                store(new, at, least)
                store(back, t * width + at, convert(convert(origin, np.int32), np.int16))
                lowest, low = minimum(least, lowest), int(back[t * width + at + LANES - 1])
        store(scratch, 0, lowest)
        floor = scratch[0]
        for lane in range(LANES):
            floor = min(floor, scratch[lane])
        for at in range(0, width, LANES):
            store(costs, at, load(new, at) - floor)


@kernel
def _trace(back: Shorts, frames: int, width: int, state: int, path: Ints) -> None:
    for t in range(frames - 1, -1, -1):
        path[t] = state
        state = back[t * width + state]


class Search:
    """It holds the predecessors of the frames that have not been dropped."""

    def __init__(self, softness: Array, factor: float) -> None:
        """A state costs 1 - NCCF * (1 - its softness): the paper's equation 5."""
        self._states, self._width = len(softness), -(-len(softness) // LANES) * LANES
        self._softness = np.zeros(self._width, np.float32)
        self._softness[: self._states] = softness
        self._jumps = np.square(np.arange(-self._width, self._width + 1)).astype(np.float32) * np.float32(factor)
        self._work = np.zeros(2 * self._width + LANES, np.float32)
        self._back = np.empty((0, self._width), np.int16)

    def __len__(self) -> int:
        return len(self._back)

    def advance(self, nccf: Array) -> None:
        """Take the NCCF of more frames at each state, with any values up to a multiple of LANES."""
        if nccf.shape[1:] != (self._width,):
            raise ValueError(f"nccf of shape {nccf.shape} do not have {self._width} columns")
        back = np.empty(nccf.shape, np.int16)
        _advance(nccf, len(nccf), self._states, self._width, self._softness, self._jumps, self._work, back)
        self._back = np.concatenate([self._back, back]) if len(self) else back

    def _path_to(self, state: int) -> Array:
        path = np.empty(len(self), np.int64)
        _trace(self._back, len(self), self._width, state, path)
        return path

    def best_path(self) -> Array:
        return self._path_to(int(self._work[: self._states].argmin()))

    def settled(self) -> int:
        """The frames that no later one can change. Paths never cross, so there the two outermost agree."""
        return int(np.count_nonzero(self._path_to(0) == self._path_to(self._states - 1)))

    def drop(self, frames: int) -> None:
        self._back = self._back[frames:]
