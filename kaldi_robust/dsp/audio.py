"""The one type for audio, whether it is in memory, on disk, or still arriving."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import HELD_BYTES, PIECE_SAMPLES, LazyArray, Signal, column_of, part_of
from kaldi_robust.dsp.signal import check_channels
from kaldi_robust.errors import InputError, warn


class Notes(NamedTuple):
    """Where the segments of one recording keep what each would else make anew."""

    facts: dict[Hashable, Any]
    """Small things, which last as long as the recording has segments to come."""
    work: dict[Hashable, Any]
    """Large things, which may be dropped when other recordings come between."""


class Audio(NamedTuple):
    """A recording, or a segment of one, on the 16-bit scale."""

    samples: Array | LazyArray
    """(samples, channels), int16 or float32. These are at hand, and can be read in any order."""
    rate: int
    on_disk: LazyArray | None = None
    """For samples in memory, where they can be read again cheaply."""
    own_channel: int | None = None
    """The channel that a line of a segments file chose."""
    cut_from: tuple[Array | LazyArray, int] | None = None
    """For a segment, all the samples of its recording, and where it starts in them."""
    coming: Iterable[Array] = ()
    """Pieces that follow the `samples`, from a live source or from a method at work. Only `pieces` reads them, once."""
    coming_length: int | None = 0
    """The samples to expect in those, or None if that is not known."""
    notes: Notes | None = None
    """For a segment from a table."""

    @classmethod
    def in_pieces(cls, pieces: Iterable[Array], rate: int, length: int | None, channels: int = 1) -> Audio:
        """Audio that is all still to come. A piece is (samples, channels), or (samples,) for one channel."""
        return cls(np.empty((0, channels), np.int16), rate, coming=pieces, coming_length=length)

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    @property
    def duration(self) -> float:
        """The seconds that are at hand."""
        return len(self.samples) / self.rate

    @property
    def expected_length(self) -> int | None:
        """The number of samples that `pieces` should give, if that is known."""
        return None if self.coming_length is None else len(self.samples) + self.coming_length

    def pieces(self) -> Iterator[Array]:
        """All of it in order, a little at a time."""
        for start in range(0, len(self.samples), PIECE_SAMPLES):
            yield self.samples[start : start + PIECE_SAMPLES]
        yield from self.coming

    def part(self, start: int, stop: int) -> Audio:
        samples = self.samples
        part = part_of(samples, start, stop) if isinstance(samples, LazyArray) else samples[start:stop]
        return Audio(part, self.rate, cut_from=(samples, min(start, len(samples))))

    def in_context(self) -> tuple[Array | LazyArray, range]:
        """The samples of the whole recording, and which of them are these."""
        whole, start = self.cut_from or (self.samples, 0)
        return whole, range(start, start + len(self.samples))

    def chosen_channel(self, index: int) -> int:
        """The channel of its segment, or else that of --channel, which is -1 for none."""
        if self.own_channel is not None:
            if index > 0 and index != self.own_channel:
                raise InputError(
                    f"its segment names channel {self.own_channel}, which conflicts with --channel={index}; drop one"
                )
            index = self.own_channel
        if index >= self.channels:
            raise InputError(f"channel {index} is wanted, but the audio has {self.channels}; channels count from 0")
        return index

    def chosen_channels(self, index: int) -> range:
        """The same as a range, where -1 is all."""
        index = self.chosen_channel(index)
        if index >= 0:
            return range(index, index + 1)
        check_channels(self.channels)
        return range(self.channels)

    def one_channel(self, index: int) -> int:
        """One channel, where -1 expects that there is only one."""
        index = self.chosen_channel(index)
        if index < 0 and self.channels > 1:
            warn(f"the audio has {self.channels} channels and channel 0 is used; choose one with --channel")
        return max(index, 0)

    def channel(self, index: int = -1) -> Signal:
        """The samples of `one_channel`. Those of a long recording stay on disk."""
        samples = self.samples
        column = self.one_channel(index)
        if isinstance(samples, LazyArray) and 4 * self.channels * len(samples) > HELD_BYTES:
            return column_of(samples, column)
        return samples[:][:, column]


def require_samples(audio: Audio) -> None:
    """An empty WAV in an archive would be read as one of unknown length."""
    if not len(audio.samples):
        raise InputError("it has no samples; check the file or the command")
