"""A recording on the 16-bit scale, in memory if it is short, and else on disk and read a block at a time."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.long_signal import LongSignal, Recording, Signal
from kaldi_robust.dsp.signal import check_channels
from kaldi_robust.errors import InputError, OutputError, warn
from kaldi_robust.io.limits import HELD_BYTES

_BLOCK_VALUES = 1 << 18


class Stored:
    """(samples, channels) on disk, or a part of them. `fetch(start, count)` reads them there."""

    def __init__(self, shape: tuple[int, int], fetch: Callable[[int, int], Array], start: int = 0) -> None:
        self.shape, self._fetch, self._start = shape, fetch, start

    def __len__(self) -> int:
        return self.shape[0]

    def part(self, start: int, stop: int) -> Stored:
        return Stored((max(min(stop, len(self)) - start, 0), self.shape[1]), self._fetch, self._start + start)

    def read(self, start: int, stop: int) -> Array:
        samples = self._fetch(self._start + start, stop - start)
        if len(samples) != stop - start:
            raise InputError("the audio changed while it was being read; run this again")
        return samples


def in_blocks(fetch: Callable[[int, int], Array], channels: int) -> Callable[[int, int], Array]:
    """The same reads through a cache of blocks, for a format in which seeking costs time."""
    size = max(_BLOCK_VALUES // channels, 1)

    def cached(start: int, count: int) -> Array:
        blocks = range(start // size, max(start + count - 1, start) // size + 1)
        return np.concatenate(
            [_block(fetch, n * size, size)[max(start - n * size, 0) : start + count - n * size] for n in blocks]
        )

    return cached


@lru_cache(maxsize=4)
def _block(fetch: Callable[[int, int], Array], start: int, count: int) -> Array:
    return fetch(start, count)


class Audio(NamedTuple):
    """A recording."""

    samples: Array | Stored
    """(samples, channels), int16 or float32."""
    rate: int
    stored: Stored | None = None
    """For samples in memory, where they can be read again cheaply."""
    own_channel: int | None = None
    """The channel that a line of a segments file chose."""
    cut_from: tuple[Array | Stored, int] | None = None
    """For a part, all the samples of its recording, and where it starts in them."""

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self.samples) / self.rate

    def part(self, start: int, stop: int) -> Audio:
        samples = self.samples
        part = samples.part(start, stop) if isinstance(samples, Stored) else samples[start:stop]
        return Audio(part, self.rate, cut_from=(samples, min(start, len(samples))))

    def with_surroundings(self) -> Recording:
        whole, start = self.cut_from or (self.samples, 0)
        read = whole.read if isinstance(whole, Stored) else Recording.of(whole).read
        return Recording(read, len(whole), whole.shape[1], range(start, start + len(self.samples)))

    def chosen_channel(self, index: int) -> int:
        """That of its segment, or else that of --channel, which is -1 for none."""
        channels = self.samples.shape[1]
        if self.own_channel is not None:
            if index > 0 and index != self.own_channel:
                raise InputError(
                    f"its segment names channel {self.own_channel}, which conflicts with --channel={index}; drop one"
                )
            index = self.own_channel
        if index >= channels:
            raise InputError(f"channel {index} is wanted, but the audio has {channels}; channels count from 0")
        return index

    def chosen_channels(self, index: int) -> range:
        """The same as a range, where -1 is all."""
        if (index := self.chosen_channel(index)) < 0:
            check_channels(self.samples.shape[1])
        return range(index, index + 1) if index >= 0 else range(self.samples.shape[1])

    def one_channel(self, index: int) -> int:
        """One channel, where -1 expects that there is only one."""
        if (index := self.chosen_channel(index)) < 0 and self.samples.shape[1] > 1:
            warn(f"the audio has {self.samples.shape[1]} channels and channel 0 is used; choose one with --channel")
        return max(index, 0)

    def channel(self, index: int = -1) -> Signal:
        """The samples of `one_channel`."""
        samples, channels, column = self.samples, self.samples.shape[1], self.one_channel(index)
        if not isinstance(samples, Stored):
            return samples[:, column]
        if 4 * channels * len(samples) <= HELD_BYTES:
            return samples.read(0, len(samples))[:, column]
        return LongSignal(len(samples), lambda start, stop: samples.read(start, stop)[:, column])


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
        view = memoryview(data).cast("B") if len(data) else memoryview(b"")
        try:
            while view:
                written = os.pwrite(self.file.fileno(), view, self.size)
                view, self.size = view[written:], self.size + written
        except OSError as error:
            raise _no_room(error) from None

    def stored(self, offset: int, dtype: np.dtype[Any], channels: int) -> Stored:
        """The samples from that byte to the present end."""
        width = dtype.itemsize * channels

        def fetch(start: int, count: int) -> Array:
            data = os.pread(self.file.fileno(), count * width, offset + start * width)
            return np.frombuffer(data, dtype).reshape(-1, channels)

        return Stored(((self.size - offset) // width, channels), fetch)


class Collector:
    """One channel of that length, which is made in pieces. A long one waits on disk."""

    def __init__(self, length: int) -> None:
        self._spool, self._parts = Spool() if 4 * length > HELD_BYTES else None, [np.empty(0, np.float32)]

    def add(self, samples: Array) -> None:
        (self._spool or self._parts).append(np.ascontiguousarray(samples, np.float32))

    def signal(self) -> Signal:
        if not self._spool:
            return np.concatenate(self._parts)
        return Audio(self._spool.stored(0, np.dtype(np.float32), 1), 1).channel()


def _no_room(error: OSError) -> OutputError:
    return OutputError(f"cannot set a long recording aside ({error.strerror}); point TMPDIR at a larger disk")


def require_samples(audio: Audio) -> None:
    """An empty WAV in an archive would be read as one of unknown length."""
    if not len(audio.samples):
        raise InputError("it has no samples; check the file or the command")
