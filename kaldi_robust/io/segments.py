"""A `segments` file over a table of recordings, cut as Kaldi's `extract-segments` cuts them."""

from __future__ import annotations

import os
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np

from kaldi_robust.errors import InputError, OutputError
from kaldi_robust.io.audio import Audio
from kaldi_robust.io.maps import collect
from kaldi_robust.io.tables import Entry, Table, files_read
from kaldi_robust.io.text import Line, parse_number, read_lines

MIN_SECONDS = 0.1
MAX_OVERSHOOT_SECONDS = 0.5


def cut(audio: Audio, start: float, end: float) -> Audio:
    """The part between two times. An `end` of -1, or one a little too late, is the end of the recording."""
    length = float(np.float32(audio.duration))
    if not (0 <= start <= length and (end == -1 or start < end <= length + MAX_OVERSHOOT_SECONDS)):
        raise InputError(f"{start:g} to {end:g} s is not a part of a recording of {length:g} s; correct the times")
    end = length if end == -1 else min(end, length)
    if end - start < MIN_SECONDS:
        raise InputError(f"{start:g} to {end:g} s is under {MIN_SECONDS} s; lengthen the segment or drop it")
    return Audio(audio.samples[int(start * audio.rate + 0.5) : int(end * audio.rate + 0.5)], audio.rate)


class SegmentTable(Table[Audio]):
    """One recording is in memory at a time. One that came from a pipe waits on disk while others intervene."""

    def __init__(self, name: str, recordings: Table[Audio], lines: Iterable[Line] | None = None) -> None:
        """With `lines`, only those of the file `name` are cut."""
        self.name, self._recordings = name, recordings
        self._lines = collect(name, read_lines(name) if lines is None else lines, lambda line: line)
        self._uses_left = Counter(line.fields()[1] for line in self._lines.values() if len(line.fields()) > 1)
        self._current: tuple[str, Audio | InputError] | None = None
        self._parked: dict[str, tuple[str, int] | InputError] = {}
        self._cleanup = ExitStack()

    @cached_property
    def _folder(self) -> str:
        return self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="kaldi-robust-"))

    def _park(self, recording: str, audio: Audio | InputError) -> None:
        if isinstance(audio, InputError):
            self._parked[recording] = audio
        elif not self._uses_left[recording]:
            if isinstance(parked := self._parked.pop(recording, None), tuple):
                os.unlink(parked[0])
        elif recording not in self._parked and self._recordings.is_streamed(recording):
            try:
                with tempfile.NamedTemporaryFile(dir=self._folder, delete=False) as file:
                    np.save(file, audio.samples)
            except OSError as error:
                raise OutputError(f"cannot set a recording aside ({error}); point TMPDIR at a larger disk") from None
            self._parked[recording] = file.name, audio.rate

    def _fetch(self, recording: str) -> Audio | InputError:
        parked = self._parked.get(recording)
        if isinstance(parked, tuple):
            return Audio(np.load(parked[0], mmap_mode="r"), parked[1])
        try:
            return parked or self._recordings.get(recording)
        except InputError as error:
            return error

    def _recording(self, recording: str) -> Audio:
        if self._current is None or self._current[0] != recording:
            if self._current:
                self._park(*self._current)
            self._current = None  # freed before the next is read
            self._current = recording, self._fetch(recording)
        self._uses_left[recording] -= 1
        audio = self._current[1]
        if isinstance(audio, InputError):
            raise audio.with_traceback(None)
        return audio

    def _load(self, line: Line) -> Audio:
        fields = line.fields()
        if len(fields) not in (4, 5) or not all(
            word.isascii() and word.isdecimal() and len(word) < 6 for word in fields[4:]
        ):
            raise InputError(f"{line.place}: expected 'segment recording start end', and perhaps a channel number")
        try:
            audio = self._recording(fields[1])
            if len(fields) == 5:
                audio = Audio(audio.channel(int(fields[4]))[:, None], audio.rate)
            return cut(audio, parse_number(fields[2]), parse_number(fields[3]))
        except InputError as error:
            raise type(error)(f"{line.place}: {error}") from None

    def __iter__(self) -> Iterator[Entry[Audio]]:
        return ((key, partial(self._load, line)) for key, line in self._lines.items())

    def get(self, key: str) -> Audio:
        return self._load(self._lines[key])

    def files(self) -> Iterator[str]:
        yield from files_read(self.name)
        yield from self._recordings.files()

    def close(self) -> None:
        self._recordings.close()
        self._cleanup.close()
