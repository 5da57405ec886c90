"""A `segments` file over a table of recordings, cut as Kaldi's `extract-segments` cuts them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from kaldi_robust.dsp.audio import Audio, Notes
from kaldi_robust.dsp.framing import single
from kaldi_robust.dsp.lazy import LazyArray
from kaldi_robust.errors import InputError
from kaldi_robust.io.audio.spool import Spool
from kaldi_robust.io.tables.maps import lines_by_key
from kaldi_robust.io.tables.reading import Entry, Table, files_read
from kaldi_robust.io.text import Line, parse_number, read_lines

MIN_SECONDS = 0.1
MAX_OVERSHOOT_SECONDS = 0.5

_BUSY_RECORDINGS = 4  # the latest ones, which keep the `work` of their notes
_CHANNEL = re.compile(r"[0-9]{1,5}")


def cut(audio: Audio, start: float, end: float) -> Audio:
    """The part between two times. An `end` of -1, or one a little too late, is the end of the recording."""
    length = single(audio.duration)  # in Kaldi's precision
    is_good_end = end == -1 or start < end <= length + MAX_OVERSHOOT_SECONDS
    if not (0 <= start <= length and is_good_end):
        raise InputError(f"{start:g} to {end:g} s is not a part of a recording of {length:g} s; correct the times")
    end = length if end == -1 else min(end, length)
    if end - start < MIN_SECONDS:
        raise InputError(f"{start:g} to {end:g} s is under {MIN_SECONDS} s; lengthen the segment or drop it")
    return audio.part(int(start * audio.rate + 0.5), int(end * audio.rate + 0.5))


class SegmentTable(Table[Audio]):
    """The segments of a table of recordings.

    One recording is in memory at a time. One that is needed again waits on disk while others intervene.
    """

    def __init__(self, name: str, recordings: Table[Audio], lines: Iterable[Line] | None = None) -> None:
        """With `lines`, only those of the file `name` are cut."""
        self.name = name
        self._recordings = recordings
        self._lines = lines_by_key(name, read_lines(name) if lines is None else lines)
        if not self._lines:
            raise InputError(f"{name} is empty; list the segments in it, or do without it")
        rows = (line.fields(2) for line in self._lines.values())
        self._uses_left = Counter(fields[1] for fields in rows if len(fields) > 1)
        self._current: tuple[str, Audio | InputError] | None = None
        self._parked: dict[str, Audio | InputError] = {}
        self._spool: Spool | None = None
        self._notes: dict[str, Notes] = {}  # the latest comes last

    def _park(self, recording: str, audio: Audio | InputError) -> None:
        """Take a recording out of memory. If segments of it remain, keep the way to read it again, or its error."""
        if not self._uses_left[recording]:
            self._parked.pop(recording, None)
            self._notes.pop(recording)
            if not self._parked:
                self._spool = None
        elif isinstance(audio, InputError) or isinstance(audio.samples, LazyArray):
            self._parked[recording] = audio
        elif audio.on_disk is not None:
            self._parked[recording] = Audio(audio.on_disk, audio.rate)
        else:
            self._spool = self._spool or Spool()
            offset = self._spool.size
            self._spool.append(np.ascontiguousarray(audio.samples))
            samples = self._spool.stored(offset, audio.samples.dtype, audio.channels)
            self._parked[recording] = Audio(samples, audio.rate)

    def _fetch(self, recording: str) -> Audio | InputError:
        try:
            return self._parked.get(recording) or self._recordings.get(recording)
        except InputError as error:
            return error

    def _recording(self, recording: str) -> Audio:
        """Make a recording the current one, for one more of its segments."""
        if self._current is None or self._current[0] != recording:
            if self._current:
                self._park(*self._current)
            self._current = None  # freed before the next is read
            self._current = recording, self._fetch(recording)
            self._notes[recording] = self._notes.pop(recording, Notes({}, {}))
            for notes in islice(reversed(self._notes.values()), _BUSY_RECORDINGS, _BUSY_RECORDINGS + 1):
                notes.work.clear()
        self._uses_left[recording] -= 1
        audio = self._current[1]
        if isinstance(audio, InputError):
            raise audio.with_traceback(None)
        return audio

    def _load(self, line: Line) -> Audio:
        fields = line.fields()
        has_channel = len(fields) == 5 and _CHANNEL.fullmatch(fields[4])
        if len(fields) != 4 and not has_channel:
            raise InputError(f"{line.place}: expected 'segment recording start end', and perhaps a channel number")
        recording, start, end = fields[1:4]
        try:
            audio = cut(self._recording(recording), parse_number(start), parse_number(end))
            audio = audio._replace(notes=self._notes[recording])
            if has_channel:
                return audio._replace(own_channel=audio.chosen_channel(int(fields[4])))
            return audio
        except InputError as error:
            raise type(error)(f"{line.place}: {error}") from None

    def __iter__(self) -> Iterator[Entry[Audio]]:
        return ((key, partial(self._load, line)) for key, line in self._lines.items())

    def get(self, key: str) -> Audio:
        return self._load(self._lines[key])

    def length(self) -> int:
        return len(self._lines)

    def keys_except(self, taken: Container[str]) -> Iterator[str]:
        return (key for key in self._lines if key not in taken)

    def files(self) -> Iterator[str]:
        yield from files_read(self.name)
        yield from self._recordings.files()

    def close(self) -> None:
        self._recordings.close()
        self._current = None
        self._parked = {}
        self._notes = {}
        self._spool = None
