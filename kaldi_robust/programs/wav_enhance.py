"""wav-enhance."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.audio_output import Live, are_tables, convert_live, convert_whole
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.statistics import read_groups
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.weights import file_of, load_weights
from kaldi_robust.front_end.audio.options import EnhanceOptions
from kaldi_robust.front_end.audio.public import Enhancer
from kaldi_robust.io.audio.raw import RAW_FORMATS
from kaldi_robust.io.audio.reading import read_audio
from kaldi_robust.io.audio.wav_output import stream_wav, write_flac, write_wav
from kaldi_robust.io.sinks import is_file_output
from kaldi_robust.io.sources import Place
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.options import option

if TYPE_CHECKING:
    from kaldi_robust.corpus.drafts import Drafts
    from kaldi_robust.corpus.running import Task


@dataclass(frozen=True, kw_only=True)
class WavEnhanceOptions(AudioOptions):
    channel: int = option(
        -1, "The one channel to write, from 0, or the reference of --beamform; -1 treats and writes each", minimum=-1
    )
    spk2utt: str = option("", "Rspecifier of each speaker's utterances, over which --online keeps what it has learnt")
    nj: int = option(1, "Number of parallel jobs, for a folder or a data directory", minimum=1, maximum=1024)
    raw_rate: int = option(
        0, "With --online, read and write one channel of samples at this rate, with no header", minimum=0
    )
    raw_format: str = option("s16", "Encoding of the samples of --raw-rate", choices=tuple(RAW_FORMATS))
    format: str = option(
        "wav", "Format of the files that are written; a name that ends in .flac means FLAC", choices=("wav", "flac")
    )
    data_dir: bool = option(False, "Make a data directory, from one, from a folder of audio or from a file; it resumes")
    keep_earlier: bool = option(False, "With --data-dir, keep the audio that is superseded, for copies that name it")


def _enhancer(options: WavEnhanceOptions, enhancing: EnhanceOptions, audio: Audio) -> Enhancer:
    return Enhancer(audio.rate, audio.channels, enhancing, audio.chosen_channel(options.channel))


def _whole(options: WavEnhanceOptions, enhancing: EnhanceOptions, audio: Audio) -> Audio:
    return _enhancer(options, enhancing, audio).whole(audio)


def _table(job: Job, options: WavEnhanceOptions, enhancing: EnhanceOptions) -> None:
    heard: dict[tuple[int, int, int], Enhancer] = {}

    def prepare(key: str, audio: Audio) -> tuple[str, Audio]:
        require_samples(audio)
        rate, channels, channel = audio.rate, audio.channels, audio.chosen_channel(options.channel)
        source = (rate, channels, channel)
        if not enhancing.online or source not in heard:
            heard[source] = Enhancer(rate, channels, enhancing, channel)
        return key, heard[source].whole(audio)

    speakers = read_groups(job, options.table(job, job.arguments[0]), prepare, options.spk2utt)
    writer = job.writer(job.arguments[1], write_wav)
    for _, utterances in speakers:
        for job.key, sound in utterances:
            writer.write(job.key, sound)
        job.key = ""
        heard.clear()


def _file(options: WavEnhanceOptions, enhancing: EnhanceOptions, name: Place, output: str) -> None:
    def start(empty: Audio) -> tuple[Live, int]:
        enhancer = _enhancer(options, enhancing, empty)
        return enhancer.live, enhancer.linear.outputs

    if options.format == "flac":
        write_flac(output, _whole(options, enhancing, read_object(name, read_audio)))
    elif enhancing.online:
        convert_live(name, output, start, options.raw_rate, options.raw_format)
    else:
        convert_whole(name, output, partial(_whole, options, enhancing))


def _settings(options: WavEnhanceOptions, enhancing: EnhanceOptions) -> object:
    """All that a file's bytes depend on, but for its source."""
    return replace(enhancing, estimator=load_weights(enhancing.estimator).fingerprint), options.channel, options.format


def _file_of_folder(options: WavEnhanceOptions, enhancing: EnhanceOptions, task: Task, drafts: Drafts) -> None:
    (source,) = task.corpus.recordings
    path = drafts.new_path()
    _file(options, enhancing, Path(source), str(path))
    drafts.keep(path, task.more)


def _folder(job: Job, options: WavEnhanceOptions, enhancing: EnhanceOptions) -> None:
    """This and `_data_dir` import what they need themselves, since one file in a line of wav.scp should start fast."""
    from kaldi_robust.cli.tasks import make_recordings
    from kaldi_robust.corpus.mirror import mirror_tasks
    from kaldi_robust.corpus.output import open_output_folder

    name, target = job.arguments
    if target in ("", "-") or target.startswith("|") or target.lower().endswith((".wav", ".flac")):
        raise OptionError(f"{name} is a folder, so the output must be one too")
    folder = Path(target).absolute()
    tasks = mirror_tasks(Path(name).absolute(), folder, f".{options.format}", job.log.info)
    with open_output_folder(folder, wait=True) as output:  # several sources may share it
        work = partial(_file_of_folder, options, enhancing)
        make_recordings(job, work, tasks, options.nj, output, _settings(options, enhancing))


def _recording(options: WavEnhanceOptions, enhancing: EnhanceOptions, task: Task, drafts: Drafts) -> None:
    from kaldi_robust.corpus.data_dirs import audio_stem

    (key,) = task.corpus.recordings
    audio = task.corpus.recording(key)
    require_samples(audio)
    write = write_flac if options.format == "flac" else stream_wav
    path = drafts.new_path()
    write(str(path), _whole(options, enhancing, audio))
    drafts.keep_by_digest(path, audio_stem(key), options.format)


def _data_dir(job: Job, options: WavEnhanceOptions, enhancing: EnhanceOptions) -> None:
    from kaldi_robust.cli.tasks import make_recordings
    from kaldi_robust.corpus import data_dirs
    from kaldi_robust.corpus.ledger import ENHANCE
    from kaldi_robust.corpus.lists import as_lines, lists_without
    from kaldi_robust.corpus.reading import open_corpus
    from kaldi_robust.io.audio.for_kaldi import own_wav_line

    source, target = job.arguments
    corpus = open_corpus(source, job.log.info)
    speakers = corpus.speakers()
    with data_dirs.new_data_dir(target, ENHANCE, source, corpus) as output:
        work = partial(_recording, options, enhancing)
        tasks = data_dirs.recording_tasks(corpus)
        results = make_recordings(job, work, tasks, options.nj, output, _settings(options, enhancing))
        data_dirs.refuse_losses(output, corpus, results)
        if not results:
            return
        lists = lists_without(corpus, speakers, corpus.recordings.keys() - results.keys())
        if "segments" in lists and (enhancing.beamform or options.channel >= 0):  # it may name a channel that is gone
            lists["segments"] = [b" ".join(line.split()[:4]) for line in lists["segments"]]
        paths = {key: output.folder / result.files[0] for key, result in results.items()}
        lists["wav.scp"] = as_lines({key: own_wav_line(path) for key, path in paths.items()})
        data_dirs.publish(output, lists)
        data_dirs.settle(output, corpus, results, tidy=not options.keep_earlier)


def run(job: Job) -> None:
    options, enhancing = job.options(WavEnhanceOptions), job.options(EnhanceOptions)
    name, output = job.arguments
    job.input(file_of(enhancing.estimator))
    load_weights(enhancing.estimator)  # so that a bad file stops the run before any output is opened
    if (
        output.lower().endswith(".flac")
        and is_file_output(output)
        and "format" not in job.given
        and not options.raw_rate
    ):
        options = replace(options, format="flac")
    flac = options.format == "flac"
    tables, folder = not options.data_dir and are_tables(name, output, flac), options.data_dir or os.path.isdir(name)
    if not tables and (options.segments or options.spk2utt):
        raise OptionError("--segments and --spk2utt need tables, as in 'scp:wav.scp ark:out.ark'")
    if options.raw_rate and (tables or folder or not enhancing.online):
        raise OptionError("--raw-rate needs --online, and one file or pipe")
    if "raw_format" in job.given and not options.raw_rate:
        raise OptionError("--raw-format needs --raw-rate, such as --raw-rate=8000")
    if flac and (tables or (enhancing.online and not folder)):
        raise OptionError("FLAC is for whole files, so not for tables or for one file with --online; write WAV")
    if options.keep_earlier and not options.data_dir:
        raise OptionError("--keep-earlier needs --data-dir")
    if options.nj > 1 and not folder:
        job.log.warning("--nj has no effect, except on a folder")
    if options.data_dir:
        _data_dir(job, options, enhancing)
    elif tables:
        _table(job, options, enhancing)
    elif folder:
        _folder(job, options, enhancing)
    else:
        _file(options, enhancing, job.input(name), job.output(output))


PROGRAM = Program(
    "Remove noise and echo from audio, for any recogniser that takes audio.",
    "<wav-rspecifier-or-file-or-folder> <wav-wspecifier-or-file-or-folder>",
    "noisy.flac clean.wav",
    [EnhanceOptions, WavEnhanceOptions],
    run,
    "It takes two tables, two folders or two files, where - is standard input or output. The output has 16 bits, "
    "the input's rate, length and alignment, and without --beamform of its channels.",
)
