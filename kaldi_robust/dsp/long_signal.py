"""Signals that are too long to hold, and are read or computed a part at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kaldi_robust.arrays import Array

PIECE_SAMPLES = 1 << 16


class LongSignal:
    """One channel that can be measured and sliced as an array can. `read(start, stop)` gives the samples between."""

    def __init__(self, length: int, read: Callable[[int, int], Array]) -> None:
        self._length, self._read = length, read

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, span: slice) -> Array:
        start, stop, _ = span.indices(self._length)
        return self._read(start, max(start, stop))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """All of it, for a method that has no other way."""
        whole = np.empty(self._length, dtype or self[:0].dtype)
        for start in range(0, self._length, PIECE_SAMPLES):
            whole[start : start + PIECE_SAMPLES] = self[start : start + PIECE_SAMPLES]
        return whole


Signal: TypeAlias = "Array | LongSignal"


class Recording(NamedTuple):
    """Several channels. `read(start, stop)` gives (samples, channels) on the 16-bit scale."""

    read: Callable[[int, int], Array]
    length: int
    channels: int
    wanted: range
    """The samples of the utterance. The others are its surroundings."""

    @classmethod
    def of(cls, samples: Array) -> Recording:
        return cls(lambda start, stop: samples[start:stop], len(samples), samples.shape[1], range(len(samples)))


def pieces(signal: Signal, last: bool = True) -> Iterator[tuple[Array, bool]]:
    """At least one piece of bounded size, each with whether it ends the audio. `last` says that of the signal."""
    for start in range(0, max(len(signal), 1), PIECE_SAMPLES):
        yield signal[start : start + PIECE_SAMPLES], last and start + PIECE_SAMPLES >= len(signal)


def joined(parts: Iterable[Array], length: int) -> Array:
    """Like `np.concatenate` to float32, without holding a long signal twice."""
    result, filled = np.empty(length, np.float32), 0
    for part in parts:
        result[filled : filled + len(part)], filled = part, filled + len(part)
    return result
