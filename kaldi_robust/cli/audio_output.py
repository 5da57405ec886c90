"""What the programs that turn audio into audio share: their arguments, and the way from one file to another."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.audio.formats import AUDIO_ENDINGS, FFMPEG_ENDINGS
from kaldi_robust.io.audio.live import read_live, read_raw
from kaldi_robust.io.audio.raw import RAW_FORMATS
from kaldi_robust.io.audio.reading import read_audio
from kaldi_robust.io.audio.wav_output import stream_wav
from kaldi_robust.io.sinks import is_file_output
from kaldi_robust.io.sources import Place, open_input
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.io.tables.reading import read_object

_TABLE_ENDINGS = (".ark", ".scp")

Live = Callable[[Array, bool], Iterator[Array]]
"""Takes the next (samples, channels) and whether they are the last, and gives the output that this completes."""


def are_tables(name: str, output: str, flac: bool = False) -> bool:
    """Whether the two arguments are tables. If not, they are files, and the output is WAV, or with `flac` FLAC."""
    if is_table(name) and is_table(output):
        return True
    if is_table(name) or is_table(output) or name.endswith(_TABLE_ENDINGS):
        raise OptionError(
            f"'{name}' and '{output}' must be two tables, as in 'scp:wav.scp ark:out.ark', or two audio files"
        )
    ending = ".flac" if flac else ".wav"
    other_endings = {*AUDIO_ENDINGS, *FFMPEG_ENDINGS, *_TABLE_ENDINGS} - {ending}
    if is_file_output(output) and output.lower().endswith(tuple(other_endings)):
        raise OptionError(
            f"the output is {ending[1:].upper()}, so {output} would be misnamed; end it in {ending}, or use a pipe"
        )
    return False


def convert_whole(name: Place, output: str, convert: Callable[[Audio], Audio]) -> None:
    """Write what `convert` makes of the whole recording."""
    stream_wav(output, convert(read_object(name, read_audio)))


def convert_live(
    name: Place, output: str, start: Callable[[Audio], tuple[Live, int]], raw_rate: int = 0, raw_format: str = "s16"
) -> None:
    """Write while reading. With a `raw_rate`, the input and the output are samples with no header.

    `start` takes a recording with the input's rate and channels but no samples. It returns the conversion, and the
    number of channels that come out of it.
    """
    raw = RAW_FORMATS[raw_format]
    with open_input(name) as source:
        try:
            audio = read_raw(source, raw_rate, raw) if raw_rate else read_live(source)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        convert, channels = start(audio.part(0, 0))

        def results() -> Iterator[Array]:
            for piece in audio.pieces():
                yield from convert(piece, False)
            yield from convert(np.empty((0, audio.channels), np.int16), True)

        # What came through a pipe cannot be read again, so an interruption must not discard it.
        from_pipe = source.size is None
        converted = Audio.in_pieces(results(), audio.rate, audio.expected_length, channels)
        stream_wav(output, converted, live=from_pipe, raw=raw if raw_rate else None)
