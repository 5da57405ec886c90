"""A treatment of a recording in blocks, each of which is made when it is first read. So memory stays flat."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import LazyArray, Signal
from kaldi_robust.io.audio.spool import Spool

Treat = Callable[[Array, int], Array]
"""From (channels, samples), and where in the recording they start, to (outputs, samples)."""

_FADE_SECONDS = 0.1
_HELD_BLOCKS = 2


class Grid(NamedTuple):
    seconds: float
    """The most that a block lasts."""
    margin: float
    """The least seconds on each side of a block from which its treatment also learns."""


class _Blocks:
    def __init__(self, source: Signal, rate: float, grid: Grid, treat: Treat, outputs: int, keeps: bool) -> None:
        self._source = source
        self._rate = rate
        self._grid = grid
        self._treat = treat
        self._outputs = outputs
        self._fade = int(_FADE_SECONDS * rate)
        count = int(np.ceil(len(source) / rate / grid.seconds))
        self._edges = np.linspace(0, len(source), count + 1).round().astype(int).tolist()
        self._held: dict[int, Array] = {}  # the least recently used comes first
        self._keeps = keeps
        self._spool: Spool | None = None
        self._on_disk: dict[int, LazyArray] = {}

    def _made(self, number: int) -> Array:
        """A block's (samples, outputs), and those after it over which it fades into the next."""
        start, stop = self._edges[number : number + 2]
        margin = int(max(self._grid.margin * self._rate, (self._grid.seconds * self._rate - (stop - start)) / 2))
        first = max(start - margin, 0)
        result = self._treat(np.ascontiguousarray(self._source[first : stop + margin].T, np.float32), first)
        return np.ascontiguousarray(result[:, start - first : stop - first + self._fade].T)

    def _let_go(self, number: int) -> None:
        block = self._held.pop(number)
        if self._keeps:
            self._spool = self._spool or Spool()
            offset = self._spool.size
            self._spool.append(block)
            self._on_disk[number] = self._spool.stored(offset, block.dtype, self._outputs)

    def _block(self, number: int) -> Signal:
        if number in self._on_disk:
            return self._on_disk[number]
        if number not in self._held and len(self._held) == _HELD_BLOCKS:
            self._let_go(next(iter(self._held)))
        self._held[number] = self._held.pop(number) if number in self._held else self._made(number)
        return self._held[number]

    def read(self, start: int, stop: int) -> Array:
        result = np.empty((stop - start, self._outputs), np.float32)
        place = start
        while place < stop:
            number = bisect_right(self._edges, place) - 1
            first, end = self._edges[number], min(self._edges[number + 1], stop)
            fading = range(place - first, min(self._fade, end - first) if number else 0)
            if fading:
                length = first - self._edges[number - 1]
                tail = self._block(number - 1)[length + fading.start : length + fading.stop]
            part = result[place - start : end - start]
            part[:] = self._block(number)[place - first : end - first]
            if fading:
                shares = np.linspace(1, 0, self._fade, dtype=np.float32)[fading.start : fading.stop, None]
                part[: len(fading)] += (tail - part[: len(fading)]) * shares
            place = end
        return result


def in_blocks(source: Signal, rate: float, grid: Grid, treat: Treat, outputs: int, keeps: bool) -> LazyArray:
    """The treated (samples, outputs). No sample depends on what was read before it.

    With `keeps`, blocks wait on disk once they are made, for a reader who does not go from the start to the end.
    """
    return LazyArray((len(source), outputs), _Blocks(source, rate, grid, treat, outputs, keeps).read)
