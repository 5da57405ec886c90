"""kaldi-robust plot."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec

from kaldi_robust.arrays import Array
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.audio.reading import read_audio
from kaldi_robust.io.sinks import open_output
from kaldi_robust.io.sources import Source
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.io.tables.matrices import BINARY_MARK, read_array
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.options import Options, option
from kaldi_robust.programs.shared.panels import Panel, audio_panel, draw, feature_panel

_MOST_INPUTS = 8


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Options):
    key: str = option("", "The utterance to take from each table; by default, the first of the first table")
    titles: str = option("", "A title for each input, with commas between; by default, their names")
    dim: int = option(0, "The column of the features that is drawn as a curve, from 0", minimum=0)
    frame_shift: float = option(10.0, "Time from one frame to the next, in milliseconds", minimum=1e-3, maximum=1e6)
    channel: int = option(-1, "Channel of the audio, from 0; -1 expects mono, and else takes 0", minimum=-1)


def _read_either(source: Source) -> Audio | Array:
    is_matrix = source.peek(2) == BINARY_MARK or source.peek(8).lstrip().startswith(b"[")
    return read_array(source) if is_matrix else read_audio(source)


def _read(job: Job, name: str, key: str) -> tuple[str, Audio | Array]:
    """Return the key and the value of the wanted entry. The key stays as it was if the input is no table."""
    if not is_table(name):
        if name.endswith((".scp", ".ark")):
            kind = name.rpartition(".")[2]
            raise OptionError(f"'{name}' is not a table specifier; did you mean '{kind}:{name}'?")
        return key, read_object(job.input(name), _read_either)
    table = job.table(name, _read_either)
    for found, load in table:  # in order, so that a pipe's earlier entries are not kept
        if not key or found in (key, ""):  # an entry without a key reports a broken stream
            return found, load()
    raise table.missing(key) if key else InputError(f"{table.name} has no entries; check it")


def _check_arguments(inputs: list[str], titles: list[str], output: str) -> None:
    if not (output.lower().endswith(".png") or output == "-" or output.startswith("|")):
        raise OptionError(f"the last argument is the picture to write, so it must end in .png, unlike '{output}'")
    if len(inputs) > _MOST_INPUTS:
        raise OptionError(f"{len(inputs)} inputs do not fit side by side; give at most {_MOST_INPUTS}")
    if len(titles) != len(inputs):
        raise OptionError(f"--titles has {len(titles)} titles for {len(inputs)} inputs; give one for each")


def _panel(title: str, value: Audio | Array, options: PlotOptions) -> Panel:
    if isinstance(value, Audio):
        return audio_panel(title, value.channel(options.channel)[:], value.rate)
    return feature_panel(title, value, frame_seconds=options.frame_shift / 1000, dim=options.dim)


def run(job: Job) -> None:
    options = job.options(PlotOptions)
    *inputs, output = job.arguments
    titles = options.titles.split(",") if options.titles else inputs
    _check_arguments(inputs, titles, output)
    if find_spec("matplotlib") is None:
        raise InputError("plots need matplotlib, which is not installed; run 'pip install matplotlib'")
    key = options.key
    panels = []
    for name, title in zip(inputs, titles, strict=True):
        key, value = _read(job, name, key)
        job.key = key
        try:
            panels.append(_panel(title, value, options))
        except InputError as error:
            place = f"{name}, entry {key}" if key else name
            raise type(error)(f"{place}: {error}") from None
    picture = draw(panels, key)
    with open_output(job.output(output)) as sink:
        sink.write(picture)


PROGRAM = Program(
    summary="Draw features or audio to a PNG file, side by side.",
    arguments="<rspecifier-or-file>... <png>",
    example='--key=utt1 --titles=before,after scp:feats.scp "ark:apply-heq scp:feats.scp ark:- |" heq.png',
    option_sets=[PlotOptions],
    run=run,
    details="Features are drawn as one column's curve over an image of all, and audio as its waveform over its "
    "spectrogram. Needs matplotlib.",
)
