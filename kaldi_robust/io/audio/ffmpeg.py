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
_BANNER_BYTES, _MESSAGE_LETTERS = 1 << 20, 300
_LEAST_MISMATCH = 0.5  # seconds

_STREAM = re.compile(r"^\[info\] +Stream #0:\d+\S*: (Audio|Video): (.*)", re.MULTILINE)
_TIMES = re.compile(r"^\[info\] +Duration: (?:(\d+):(\d+):([\d.]+)|N/A)(?:, start: (-?[\d.]+))?", re.MULTILINE)
_FRAME = re.compile(rb"ashowinfo.* pts:(-?\d+|NOPTS) .* rate:(\d+) nb_samples:(\d+)")
_ERROR = re.compile(rb"\[(?:error|fatal|panic)\] (.*)")


def is_usable() -> bool:
    return pipes_allowed() and bool(shutil.which("ffmpeg"))


def remedy() -> str:
    """For when it is not usable."""
    return ("install it" if pipes_allowed() else "allow commands") + ", or convert the audio to WAV or FLAC"


class NotAudio(InputError):
    """ffmpeg does not know the format, or may not read it."""


class _Banner(NamedTuple):
    tracks: list[str]
    """The descriptions of the audio ones."""
    has_video: bool
    start: float
    seconds: float | None

    @property
    def default_track(self) -> int:
        return next((number for number, track in enumerate(self.tracks) if "(default)" in track), 0)

    def contradicts(self, seconds: float) -> bool:
        """Some containers count their length from 0, and others from their start."""
        if self.seconds is None:
            return False
        return min(abs(seconds + start - self.seconds) for start in (0, self.start)) > _LEAST_MISMATCH


def _banner(log: IO[bytes]) -> _Banner:
    text = os.pread(log.fileno(), _BANNER_BYTES, 0).decode(errors="replace").partition("\n[info] Stream mapping")[0]
    if not (times := _TIMES.search(text)) or "misdetection possible" in text:
        if "not on whitelist" in text:
            raise NotAudio("it is a playlist, or some other kind of file that ffmpeg is not allowed to open")
        raise NotAudio(f"ffmpeg says: {_complaints(log) or 'the format is unknown'}")
    streams, measured = _STREAM.findall(text), times[1] and "Estimating duration from bitrate" not in text
    return _Banner(
        [description for kind, description in streams if kind == "Audio"],
        any(kind == "Video" and "(attached pic)" not in description for kind, description in streams),
        float(times[4] or 0),
        3600 * int(times[1]) + 60 * int(times[2]) + float(times[3]) if measured else None,
    )


def _complaints(log: IO[bytes]) -> str:
    log.seek(0)
    said = ""
    for match in filter(None, map(_ERROR.search, log)):
        if (line := match[1].decode(errors="replace").removeprefix("file:/dev/stdin: ").strip()) not in said:
            said = f"{said}; {line}".removeprefix("; ")
        if len(said) > _MESSAGE_LETTERS:
            break
    return said[:_MESSAGE_LETTERS]


@contextmanager
def _running(
    file: IO[bytes], name: str, track: int, rate: int = 0
) -> Iterator[tuple[Source, IO[bytes], Callable[[], int]]]:
    """The track as a float WAV stream, the log, in which the banner is whole, and a way to wait for the status."""
    command = ["ffmpeg", *_INPUT.split(), "-i", "file:/dev/stdin", "-map", f"0:a:{track}"]
    command += [*["-ar", str(rate)] * bool(rate), *_OUTPUT.split()]
    settings = {key: value for key, value in os.environ.items() if key not in ("FFREPORT", "AV_LOG_FORCE_COLOR")}
    file.seek(0)
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=file, stdout=subprocess.PIPE, stderr=log, env=settings) as process,
    ):
        assert process.stdout
        try:
            if not (source := Source(process.stdout, name)).peek(1):
                process.wait()
            yield source, log, process.wait
        finally:
            process.kill()


def knows(file: IO[bytes]) -> bool:
    """Whether it knows the format of a file, or of the start of one."""
    with _running(file, "", 0) as (_, log, _):
        try:
            return bool(_banner(log).tracks)
        except NotAudio:
            return False


def _timed(audio: Audio, banner: _Banner, log: IO[bytes], name: str) -> Audio:
    stamps, lengths = array("d"), array("d")
    log.seek(0)
    for frame in filter(None, map(_FRAME.search, log)):
        stamps.append(np.nan if frame[1] == b"NOPTS" else int(frame[1]) / int(frame[2]))
        lengths.append(int(frame[3]) / int(frame[2]))
    return on_timeline(audio, np.array(stamps), np.array(lengths), banner.start if banner.has_video else None, name)


def decode(file: IO[bytes], name: str, read: Callable[[Source], Audio], rate: int, track: int | None = None) -> Audio:
    """The default audio track of a regular file, with each sample at its time.

    `read` reads a WAV stream. A rate of 0 is the track's own.
    """
    with _running(file, name, track or 0, rate) as (source, log, wait):
        if not (banner := _banner(log)).tracks:
            raise InputError("it has no audio track")
        if (chosen := banner.default_track) and track is None:
            return decode(file, name, read, rate, chosen)
        audio = read(source) if source.peek(1) else None
        status, said = wait(), _complaints(log)
        if status or audio is None:
            codec = banner.tracks[chosen].split(",")[0]
            raise InputError(f"ffmpeg cannot decode its track of {codec}, and says: {said or 'nothing'}")
        audio = _timed(audio, banner, log, name)
    if len(banner.tracks) > 1:
        warn(
            f"{name} has {len(banner.tracks)} audio tracks, and the default one, number {chosen}, is used; "
            f"for another, put this pipe in wav.scp: 'ffmpeg -i FILE -map 0:a:{int(not chosen)} -f wav - |'"
        )
    if said:
        warn(f"{name} may be cut off or damaged, since ffmpeg says: {said}")
    elif banner.contradicts(audio.duration):
        warn(f"{name} has {audio.duration:.2f} s of audio, but its header gives {banner.seconds:.2f} s; is it whole?")
    return audio
