"""wav-enhance."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.audio_output import Live, are_tables, convert_live, convert_whole
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.statistics import read_groups
from kaldi_robust.dsp.long_signal import Signal
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.hearing import analysis_for
from kaldi_robust.estimator.weights import file_of, load_weights
from kaldi_robust.io.audio.recording import Audio, require_samples
from kaldi_robust.io.audio.wav_output import Sound, write_wav
from kaldi_robust.methods.enhance.audio import Enhancer
from kaldi_robust.methods.enhance.options import EnhanceOptions
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class WavEnhanceOptions(AudioOptions):
    channel: int = option(-1, "The one channel to write, from 0; -1 treats and writes each", minimum=-1)
    spk2utt: str = option("", "Rspecifier of each speaker's utterances, over which --online keeps what it has learnt")
    nj: int = option(1, "Number of parallel jobs, for a folder", minimum=1, maximum=1024)
    raw_rate: int = option(
        0, "With --online, read and write one channel of 16-bit samples at this rate, with no header", minimum=0
    )

    def signals(self, audio: Audio) -> list[Signal]:
        if self.channel >= 0 or audio.own_channel is not None:
            return [audio.channel(self.channel)]
        return [audio.channel(index) for index in range(audio.samples.shape[1])]


def _table(job: Job, options: WavEnhanceOptions, enhancing: EnhanceOptions) -> None:
    def prepare(key: str, audio: Audio) -> tuple[str, int, list[Signal]]:
        require_samples(audio)
        analysis_for(audio.rate)
        return key, audio.rate, options.signals(audio)

    speakers = read_groups(job, options.table(job, job.arguments[0]), prepare, options.spk2utt)
    writer = job.writer(job.arguments[1], write_wav)
    for _, utterances in speakers:
        heard: dict[tuple[int, int], Enhancer] = {}
        for job.key, rate, signals in utterances:
            if not enhancing.online or (rate, len(signals)) not in heard:
                heard[rate, len(signals)] = Enhancer(rate, len(signals), enhancing)
            pieces = heard[rate, len(signals)].pieces(signals, last=True)
            writer.write(job.key, Sound(pieces, rate, len(signals[0]), len(signals)))
        job.key = ""


def _file(options: WavEnhanceOptions, enhancing: EnhanceOptions, name: str, output: str) -> None:
    def whole(audio: Audio) -> Sound:
        signals = options.signals(audio)
        pieces = Enhancer(audio.rate, len(signals), enhancing).pieces(signals, last=True)
        return Sound(pieces, audio.rate, len(audio.samples), len(signals))

    def start(empty: Audio) -> tuple[Live, int]:
        enhancer = Enhancer(empty.rate, channels := len(options.signals(empty)), enhancing)
        return lambda piece, last: enhancer.pieces(options.signals(piece), last), channels

    if enhancing.online:
        convert_live(name, output, start, options.raw_rate)
    else:
        convert_whole(name, output, whole)


def run(job: Job) -> None:
    options, enhancing = job.options(WavEnhanceOptions), job.options(EnhanceOptions)
    name, output = job.arguments
    job.input(file_of(enhancing.estimator))
    load_weights(enhancing.estimator)  # so that a bad file stops the run before any output is opened
    tables, folder = are_tables(name, output), os.path.isdir(name)
    if not tables and (options.segments or options.spk2utt):
        raise OptionError("--segments and --spk2utt need tables, as in 'scp:wav.scp ark:out.ark'")
    if options.raw_rate and (tables or folder or not enhancing.online):
        raise OptionError("--raw-rate needs --online, and one file or pipe")
    if options.nj > 1 and not folder:
        job.log.warning("--nj has no effect, except on a folder")
    if tables:
        _table(job, options, enhancing)
    elif folder:
        from kaldi_robust.cli.batch.file_by_file import convert_folder

        if output == "-" or output.startswith("|") or output.lower().endswith(".wav"):
            raise OptionError(f"{name} is a folder, so the output must be one too")
        convert_folder(job, Path(name), Path(output), options.nj, partial(_file, options, enhancing))
    else:
        _file(options, enhancing, job.input(name), job.output(output))


PROGRAM = Program(
    "Remove noise and echo from audio, for any recogniser that takes audio.",
    "<wav-rspecifier-or-file-or-folder> <wav-wspecifier-or-file-or-folder>",
    "noisy.flac clean.wav",
    [EnhanceOptions, WavEnhanceOptions],
    run,
    "It takes two tables, two folders or two files, where - is standard input or output. The output is 16-bit WAV of "
    "the input's rate, channels, length and alignment.",
)
