"""Samples that stay on disk, in their own file or a temporary one, and are read a block at a time."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import HELD_BYTES, LazyArray, Signal, column_of
from kaldi_robust.errors import InputError, OutputError

Fetch = Callable[[int, int], Array]
"""Reads (samples, channels) from disk, given the first sample and their number."""

_BLOCK_VALUES = 1 << 18


def stored_samples(shape: tuple[int, int], fetch: Fetch) -> LazyArray:
    """An array of (samples, channels) that `fetch` reads when a part is needed."""

    def read(start: int, stop: int) -> Array:
        samples = fetch(start, stop - start)
        if len(samples) != stop - start:
            raise InputError("the audio changed while it was being read; run this again")
        return samples

    return LazyArray(shape, read)


def in_blocks(fetch: Fetch, channels: int) -> Fetch:
    """The same reads through a cache of blocks, for a format in which seeking costs time."""
    size = max(_BLOCK_VALUES // channels, 1)

    def cached(start: int, count: int) -> Array:
        stop = start + count
        pieces = []
        # Even an empty read takes one block, which gives it its type and its channels.
        for first in range(start - start % size, max(stop, start + 1), size):
            block = _block(fetch, first, size)
            pieces.append(block[max(start - first, 0) : stop - first])
        return np.concatenate(pieces)

    return cached


@lru_cache(maxsize=4)
def _block(fetch: Fetch, start: int, count: int) -> Array:
    return fetch(start, count)


class Spool:
    """A temporary file without a name, so that not even a kill leaves it behind."""

    def __init__(self) -> None:
        import tempfile

        try:
            self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        except OSError as error:
            raise _no_room(error) from None
        self.size = 0
        weakref.finalize(self, self.file.close)

    def append(self, data: Any) -> None:
        """Add bytes, or those of a contiguous array."""
        view = memoryview(data).cast("B") if len(data) else memoryview(b"")
        try:
            while view:
                written = os.pwrite(self.file.fileno(), view, self.size)
                view = view[written:]
                self.size += written
        except OSError as error:
            raise _no_room(error) from None

    def stored(self, offset: int, dtype: np.dtype[Any], channels: int) -> LazyArray:
        """The samples from that byte to the present end."""
        width = dtype.itemsize * channels

        def fetch(start: int, count: int) -> Array:
            data = os.pread(self.file.fileno(), count * width, offset + start * width)
            return np.frombuffer(data, dtype).reshape(-1, channels)

        return stored_samples(((self.size - offset) // width, channels), fetch)


class Collector:
    """Samples, or rows of that `width`, which are made in pieces. They wait on disk if `values` are too many."""

    def __init__(self, values: int, width: int | None = None) -> None:
        self._spool = Spool() if 4 * values > HELD_BYTES else None
        self._width = width
        self._pieces = [np.empty((0, width) if width else 0, np.float32)]

    def add(self, samples: Array) -> None:
        piece = np.ascontiguousarray(samples, np.float32)
        if self._spool:
            self._spool.append(piece)
        else:
            self._pieces.append(piece)

    def signal(self) -> Signal:
        """All that was added, as float32."""
        if not self._spool:
            return np.concatenate(self._pieces)
        rows = self._spool.stored(0, np.dtype(np.float32), self._width or 1)
        return rows if self._width else column_of(rows, 0)


def _no_room(error: OSError) -> OutputError:
    return OutputError(f"cannot set a long recording aside ({error.strerror}); point TMPDIR at a larger disk")
