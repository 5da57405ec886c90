"""Samples that are too many to hold, and are read or computed a part at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from kaldi_robust.arrays import Array

PIECE_SAMPLES = 1 << 16

HELD_BYTES = 1 << 24
"""Samples that take more than this stay on disk."""


class LazyArray:
    """As an array, it has a shape, and its first axis can be sliced. `read(start, stop)` gives the rows between."""

    def __init__(self, shape: tuple[int, ...], read: Callable[[int, int], Array]) -> None:
        self.shape = shape
        self._read = read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, span: slice) -> Array:
        start, stop, _ = span.indices(len(self))
        return self._read(start, max(start, stop))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """All of it, for a method that has no other way."""
        whole = np.empty(self.shape, dtype or self[:0].dtype)
        for start in range(0, len(self), PIECE_SAMPLES):
            whole[start : start + PIECE_SAMPLES] = self[start : start + PIECE_SAMPLES]
        return whole


Signal: TypeAlias = "Array | LazyArray"
"""The samples of one channel."""


def pieces(samples: Array | LazyArray, last: bool = True) -> Iterator[tuple[Array, bool]]:
    """At least one piece of bounded size, each with whether it ends the audio. `last` says that of the samples."""
    for start in range(0, max(len(samples), 1), PIECE_SAMPLES):
        stop = start + PIECE_SAMPLES
        yield samples[start:stop], last and stop >= len(samples)


def joined(parts: Iterable[Array], length: int) -> Array:
    """Like `np.concatenate` to float32, without holding a long signal twice."""
    result = np.empty(length, np.float32)
    filled = 0
    for part in parts:
        result[filled : filled + len(part)] = part
        filled += len(part)
    return result


def columns_of(samples: Array | LazyArray, columns: list[int]) -> LazyArray:
    """Some channels of (samples, channels), which are not read yet."""
    return LazyArray((len(samples), len(columns)), lambda start, stop: samples[start:stop][:, columns])


def part_of(samples: Array | LazyArray, start: int, stop: int) -> LazyArray:
    """A slice that is not read yet."""
    length = max(min(stop, len(samples)) - start, 0)
    return LazyArray((length, *samples.shape[1:]), lambda first, end: samples[start + first : start + end])


def column_of(samples: Array | LazyArray, column: int) -> LazyArray:
    """The same for one channel, as (samples,)."""
    return LazyArray((len(samples),), lambda start, stop: samples[start:stop][:, column])
