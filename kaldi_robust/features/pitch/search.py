"""The Viterbi search over pitches: section 2.4 of the paper. A jump of n states costs a factor times n².

Under such a cost, the best predecessor never falls as the state rises. So it is first found for 16 evenly spaced
states, and those between two of them need only look between their predecessors. The lanes are states, not frames.

In a pause, many paths cost the same but for rounding. So the costs are added in Kaldi's order, in single precision.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks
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

_NEVER = 1e30  # a cost that no path has


def _rough_origins(costs: Floats, count: int, states: Lanes, factor: float) -> Lanes:
    """The best of `count` predecessors for each of those states, but for rounding."""
    least = splat(_NEVER, np.float32)
    jump = best_jump = states
    for j in range(count):
        cost = jump * jump * factor + costs[j]
        best_jump = where(cost < least, jump, best_jump)
        least = minimum(cost, least)
        jump = jump - 1
    return states - best_jump


def _best(costs: Floats, first: int, last: int, jumps: Floats) -> tuple[Lanes, Lanes]:
    """For neighbouring states, the least cost of coming from one of `first` to `last`, and the first that has it.

    `jumps` starts at the cost of the jump from `last` to the lowest of the states.
    """
    least = splat(_NEVER, np.float32)
    origin = splat(0, np.float32)
    candidate = splat(first, np.float32)
    for j in range(first, last + 1):
        cost = load(jumps, last - j) + costs[j]
        origin = where(cost < least, candidate, origin)
        least = minimum(cost, least)
        candidate = candidate + 1
    return least, origin


def _least_lane(x: Lanes, scratch: Floats) -> float:
    store(scratch, 0, x)
    least = scratch[0]
    for lane in range(LANES):
        least = min(least, scratch[lane])
    return least


@kernel
def _advance(
    nccf: Floats, frames: int, states: int, width: int, softness: Floats, jumps: Floats, work: Floats, back: Shorts
) -> None:
    """Extend the best path to each state by some frames, and write each state's predecessor to `back`.

    `nccf` and `back` are (frames, width), where `width` is `states` rounded up to whole lanes. `jumps[width + n]` is
    the cost of a jump of n. `work` has the costs so far, and then scratch.
    """
    costs = work
    new_costs = work[width:]
    scratch = work[2 * width :]
    numbers = convert(lane_numbers(), np.float32)
    # The LANES evenly spaced states have at most LANES - 1 stretches between them, each of whole lanes.
    spacing = LANES * -(-width // (LANES * (LANES - 1)))
    for t in range(frames):
        store(scratch, 0, _rough_origins(costs, states, numbers * spacing, jumps[width + 1]))
        lowest = splat(_NEVER, np.float32)
        for stretch in range(-(-width // spacing)):
            low, high = int(scratch[stretch]), int(scratch[stretch + 1])
            for at in range(stretch * spacing, min((stretch + 1) * spacing, width), LANES):
                # One more state on each side makes up for the rounding of the rough origins.
                first = max(min(low, high) - 1, 0)
                last = min(max(low, high) + 1, states - 1)
                cost, origin = _best(costs, first, last, jumps[width + at - last :])
                fit = load(nccf, t * width + at)
                local_cost = (1 - fit) + load(softness, at) * fit
                cost = where(numbers + at < states, cost + local_cost, _NEVER)
                store(new_costs, at, cost)
                store(back, t * width + at, convert(convert(origin, np.int32), np.int16))
                lowest = minimum(cost, lowest)
                low = int(back[t * width + at + LANES - 1])
        floor = _least_lane(lowest, scratch)
        for at in range(0, width, LANES):
            store(costs, at, load(new_costs, at) - floor)


@kernel
def _trace(back: Shorts, frames: int, width: int, state: int, path: Ints) -> None:
    """Follow the predecessors back from a state of the last frame."""
    for t in range(frames - 1, -1, -1):
        path[t] = state
        state = back[t * width + state]


class Search:
    """A search in progress. It holds the predecessors of the frames that have not been dropped, and `len` counts those.

    A state costs 1 - NCCF * (1 - its `softness`), which is the paper's equation 5. A jump of n costs `factor` * n².
    """

    def __init__(self, softness: Array, factor: float) -> None:
        self._states = len(softness)
        self._width = LANES * count_blocks(self._states)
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
        """The state of each frame that is held, on the path that is cheapest so far."""
        costs = self._work[: self._states]
        return self._path_to(int(costs.argmin()))

    def settled(self) -> int:
        """How many frames no later one can change. Paths never cross, so there the two outermost agree."""
        return int(np.count_nonzero(self._path_to(0) == self._path_to(self._states - 1)))

    def drop(self, frames: int) -> None:
        """Forget that many of the oldest frames."""
        self._back = self._back[frames:]
