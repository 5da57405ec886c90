"""Decoding by ffmpeg, for what libsndfile cannot read. It is handed an open file, and never sees a name.

Its log tells of the tracks, of the container's length, and of the time stamp of each frame that it decodes.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import tempfile
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.errors import InputError, warn
from kaldi_robust.io.audio.timeline import on_timeline
from kaldi_robust.io.pipes import pipes_allowed
from kaldi_robust.io.sources import Source

# Only formats that hold their own audio: a playlist, a manifest or a script could make it read other files.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,ast,au,avi,avr,caf,codec2,dhav,dsf,dss,dts,dtshd,dv,eac3,flac,flv,gxf,iff,ilbc,ircam,loas,"
    "matroska,mlp,mmf,mov,mp3,mpc,mpc8,mpeg,mpegts,mxf,nistsphere,nut,ogg,oma,pvf,qcp,rm,shn,sox,spdif,swf,tak,truehd,"
    "tta,voc,w64,wav,wtv,wv,xwma"
)
_INPUT = f"-nostdin -hide_banner -nostats -v level+info -protocol_whitelist file -format_whitelist {_FORMATS} -copyts"
_OUTPUT = "-af ashowinfo,asetpts=N/SR/TB -map_metadata -1 -c:a pcm_f32le -f wav -"
_ALL_TRACKS = "-map 0:V? -map 0:a -map 0:s? -map 0:d?"  # but for cover pictures and attachments, which have no length
_PACKET_LIST = "-xerror -ignore_unknown -c copy -f framecrc -"
_LOG_SETTINGS = ("FFREPORT", "AV_LOG_FORCE_COLOR")  # variables that would change its log
_BANNER_BYTES = 1 << 20
_MESSAGE_LETTERS = 300
_LEAST_MISMATCH = 0.5  # seconds

_STREAM = re.compile(r"^\[info\] +Stream #0:\d+\S*: (Audio|Video): (.*)", re.MULTILINE)
_TIMES = re.compile(
    r"^\[info\] +Duration: (?:(?P<hours>\d+):(?P<minutes>\d+):(?P<seconds>[\d.]+)|N/A)"
    r"(?:, start: (?P<start>-?[\d.]+))?",
    re.MULTILINE,
)
_FRAME = re.compile(rb"ashowinfo.* pts:(-?\d+|NOPTS) .* rate:(\d+) nb_samples:(\d+)")
_TIME_BASE = re.compile(rb"#tb (\d+): (\d+)/(\d+)")
_PACKET = re.compile(rb"(\d+), +-?\d+, +(-?\d+), +(\d+),")  # its track, time stamp and length
_ERROR = re.compile(rb"\[(?:error|fatal|panic)\] (.*)")


def is_usable() -> bool:
    """Whether ffmpeg is installed and may be run."""
    return pipes_allowed() and bool(shutil.which("ffmpeg"))


def remedy() -> str:
    """What to do when ffmpeg is not usable."""
    first = "install it" if pipes_allowed() else "allow commands"
    return f"{first}, or convert the audio to WAV or FLAC"


class NotAudio(InputError):
    """ffmpeg does not know the format, or may not read it."""


class _Banner(NamedTuple):
    """What ffmpeg says of its input before it decodes."""

    tracks: list[str]
    """The description of each audio track."""
    has_video: bool
    start: float
    """The first time stamp, in seconds."""
    seconds: float | None
    """The container's length, unless that is unknown or only estimated."""

    @property
    def default_track(self) -> int:
        return next((number for number, track in enumerate(self.tracks) if "(default)" in track), 0)

    def contradicts(self, seconds: float) -> bool:
        """Whether the container gives another length. Some count theirs from 0, and others from their start."""
        if self.seconds is None:
            return False
        return min(abs(seconds + start - self.seconds) for start in (0, self.start)) > _LEAST_MISMATCH


def _banner(log: IO[bytes]) -> _Banner:
    text = os.pread(log.fileno(), _BANNER_BYTES, 0).decode(errors="replace")
    text = text.partition("\n[info] Stream mapping")[0]
    times = _TIMES.search(text)
    if not times or "misdetection possible" in text:
        if "not on whitelist" in text:
            raise NotAudio("it is a playlist, or some other kind of file that ffmpeg is not allowed to open")
        raise NotAudio(f"ffmpeg says: {_complaints(log) or 'the format is unknown'}")
    seconds = None
    if times["hours"] and "Estimating duration from bitrate" not in text:
        seconds = 3600 * int(times["hours"]) + 60 * int(times["minutes"]) + float(times["seconds"])
    streams = _STREAM.findall(text)
    return _Banner(
        tracks=[description for kind, description in streams if kind == "Audio"],
        has_video=any(kind == "Video" and "(attached pic)" not in description for kind, description in streams),
        start=float(times["start"] or 0),
        seconds=seconds,
    )


def _complaints(log: IO[bytes]) -> str:
    """The first distinct errors of the log, in one line."""
    log.seek(0)
    complaints = ""
    for match in filter(None, map(_ERROR.search, log)):
        line = match[1].decode(errors="replace").removeprefix("file:/dev/stdin: ").strip()
        if line not in complaints:
            complaints = f"{complaints}; {line}" if complaints else line
        if len(complaints) > _MESSAGE_LETTERS:
            break
    return complaints[:_MESSAGE_LETTERS]


class _Run(NamedTuple):
    """ffmpeg at work on one track."""

    output: Source
    """The track, as a WAV stream of floats."""
    log: IO[bytes]
    """Its banner is whole from the start, and the rest once `wait` has returned."""
    wait: Callable[[], int]
    """Waits for the exit status."""


@contextmanager
def _started(file: IO[bytes], output_options: list[str]) -> Iterator[tuple[IO[bytes], IO[bytes], Callable[[], int]]]:
    """The output and the log of ffmpeg on a file, and a function that waits for its exit status."""
    command = ["ffmpeg", *_INPUT.split(), "-i", "file:/dev/stdin", *output_options]
    environment = {key: value for key, value in os.environ.items() if key not in _LOG_SETTINGS}
    file.seek(0)
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=file, stdout=subprocess.PIPE, stderr=log, env=environment) as process,
    ):
        assert process.stdout
        try:
            yield process.stdout, log, process.wait
        finally:
            process.kill()


@contextmanager
def _running(file: IO[bytes], name: str, track: int, rate: int = 0) -> Iterator[_Run]:
    options = ["-map", f"0:a:{track}"]
    if rate:
        options += ["-ar", str(rate)]
    with _started(file, options + _OUTPUT.split()) as (stream, log, wait):
        output = Source(stream, name)
        if not output.peek(1):
            wait()
        yield _Run(output, log, wait)


def knows(file: IO[bytes]) -> bool:
    """Whether ffmpeg knows the format of a file, or of the start of one."""
    with _running(file, name="", track=0) as run:
        try:
            return bool(_banner(run.log).tracks)
        except NotAudio:
            return False


def _frame_times(log: IO[bytes]) -> tuple[Array, Array]:
    """The time stamp and the length of each decoded frame, in seconds. A missing stamp is NaN."""
    stamps = array("d")
    lengths = array("d")
    log.seek(0)
    for frame in filter(None, map(_FRAME.search, log)):
        stamp, rate, samples = frame.groups()
        stamps.append(np.nan if stamp == b"NOPTS" else int(stamp) / int(rate))
        lengths.append(int(samples) / int(rate))
    return np.array(stamps), np.array(lengths)


def _another_track_has_its_length(file: IO[bytes], banner: _Banner) -> bool:
    """Whether the video or some other track ends where the container does, which gives the length of its longest.

    It reads the whole file, but decodes nothing.
    """
    options = [*_ALL_TRACKS.split(), "-map", f"-0:a:{banner.default_track}", *_PACKET_LIST.split()]
    ticks = {}
    end = -np.inf
    with _started(file, options) as (packets, log, wait):
        for line in packets:
            if base := _TIME_BASE.match(line):
                ticks[base[1]] = int(base[2]) / int(base[3])
            elif packet := _PACKET.match(line):
                track, stamp, length = packet.groups()
                end = max(end, (int(stamp) + int(length)) * ticks[track])
        if wait() or _complaints(log):
            return False
    return not banner.contradicts(end - banner.start)


def _warn_of_doubts(file: IO[bytes], name: str, audio: Audio, banner: _Banner, complaints: str) -> None:
    if len(banner.tracks) > 1:
        chosen = banner.default_track
        other = 0 if chosen else 1
        warn(
            f"{name} has {len(banner.tracks)} audio tracks, and the default one, number {chosen}, is used; "
            f"for another, put this pipe in wav.scp: 'ffmpeg -i FILE -map 0:a:{other} -f wav - |'"
        )
    if complaints:
        warn(f"{name} may be cut off or damaged, since ffmpeg says: {complaints}")
    elif banner.contradicts(audio.duration) and not _another_track_has_its_length(file, banner):
        warn(f"{name} has {audio.duration:.2f} s of audio, but its header gives {banner.seconds:.2f} s; is it whole?")


def decode(file: IO[bytes], name: str, read: Callable[[Source], Audio], rate: int, track: int | None = None) -> Audio:
    """The default audio track of a regular file, with each sample at its time.

    `read` reads a WAV stream. A rate of 0 is the track's own. Only the banner tells which track is the default, so the
    first is tried, and the call is repeated with the right `track` if that is another.
    """
    with _running(file, name, track or 0, rate) as run:
        banner = _banner(run.log)
        if not banner.tracks:
            raise InputError("it has no audio track")
        if track is None and banner.default_track != 0:
            return decode(file, name, read, rate, track=banner.default_track)
        audio = read(run.output) if run.output.peek(1) else None
        status = run.wait()
        complaints = _complaints(run.log)
        if status or audio is None:
            codec = banner.tracks[banner.default_track].split(",")[0]
            raise InputError(f"ffmpeg cannot decode its track of {codec}, and says: {complaints or 'nothing'}")
        stamps, lengths = _frame_times(run.log)
    audio = on_timeline(audio, stamps, lengths, origin=banner.start if banner.has_video else None, name=name)
    _warn_of_doubts(file, name, audio, banner, complaints)
    return audio
