"""wav-enhance."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.audio_output import Live, are_tables, convert_live, convert_whole
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import read_groups
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.weights import file_of, load_weights
from kaldi_robust.front_end.audio.enhancer import Enhancer
from kaldi_robust.front_end.audio.options import EnhanceOptions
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

_SEGMENT_FIELDS = 4  # the utterance, the recording, the start and the end; a channel may follow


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


class _Treatment(NamedTuple):
    """What is done to each recording. Workers are sent it with the method that they call."""

    options: WavEnhanceOptions
    enhancing: EnhanceOptions

    def settings(self) -> object:
        """Return all that a file's bytes depend on, but for its source."""
        fingerprint = load_weights(self.enhancing.estimator).fingerprint
        return replace(self.enhancing, estimator=fingerprint), self.options.channel, self.options.format

    def _enhancer(self, audio: Audio) -> Enhancer:
        return Enhancer(audio.rate, audio.channels, self.enhancing, audio.chosen_channel(self.options.channel))

    def _whole(self, audio: Audio) -> Audio:
        return self._enhancer(audio).whole(audio)

    def _start_live(self, empty: Audio) -> tuple[Live, int]:
        enhancer = self._enhancer(empty)
        return enhancer.live, enhancer.linear.outputs

    def write_file(self, name: Place, output: str) -> None:
        if self.options.format == "flac":
            write_flac(output, self._whole(read_object(name, read_audio)))
        elif self.enhancing.online:
            convert_live(name, output, self._start_live, self.options.raw_rate, self.options.raw_format)
        else:
            convert_whole(name, output, self._whole)

    def draft_for_folder(self, task: Task, drafts: Drafts) -> None:
        """Treat one file of a folder. The task has the name that the result is to get."""
        (source,) = task.corpus.recordings
        path = drafts.new_path()
        self.write_file(Path(source), str(path))
        drafts.keep(path, task.more)

    def draft_for_data_dir(self, task: Task, drafts: Drafts) -> None:
        """Treat one recording of a data directory."""
        from kaldi_robust.corpus.data_dirs import audio_stem

        (key,) = task.corpus.recordings
        audio = task.corpus.recording(key)
        require_samples(audio)
        write = write_flac if self.options.format == "flac" else stream_wav
        path = drafts.new_path()
        write(str(path), self._whole(audio))
        drafts.keep_by_digest(path, audio_stem(key), self.options.format)


def _enhance_table(job: Job, options: WavEnhanceOptions, enhancing: EnhanceOptions) -> None:
    # With --online, an enhancer goes on through those of a speaker's utterances that have its rate and channels.
    enhancers: dict[tuple[int, int, int], Enhancer] = {}

    def prepare(key: str, audio: Audio) -> tuple[str, Audio]:
        require_samples(audio)
        channel = audio.chosen_channel(options.channel)
        source = audio.rate, audio.channels, channel
        if not enhancing.online or source not in enhancers:
            enhancers[source] = Enhancer(audio.rate, audio.channels, enhancing, channel)
        return key, enhancers[source].whole(audio)

    speakers = read_groups(job, options.table(job, job.arguments[0]), prepare, options.spk2utt)
    writer = job.writer(job.arguments[1], write_wav)
    for _, utterances in speakers:
        for key, enhanced in utterances:
            job.key = key  # the samples are computed as they are written, and may warn
            writer.write(key, enhanced)
        job.key = ""
        enhancers.clear()


# The next two import the corpus layer themselves, since one file in a line of wav.scp should start fast.


def _enhance_folder(job: Job, treatment: _Treatment) -> None:
    from kaldi_robust.cli.tasks import make_recordings
    from kaldi_robust.corpus.mirror import mirror_tasks
    from kaldi_robust.corpus.output import open_output_folder

    options = treatment.options
    name, target = job.arguments
    if target in ("", "-") or target.startswith("|") or target.lower().endswith((".wav", ".flac")):
        raise OptionError(f"{name} is a folder, so the output must be one too")
    folder = Path(target).absolute()
    tasks = mirror_tasks(Path(name).absolute(), folder, f".{options.format}", job.log.info)
    with open_output_folder(folder, wait=True) as output:  # several sources may share it
        make_recordings(job, treatment.draft_for_folder, tasks, options.nj, output, treatment.settings())


def _enhance_data_dir(job: Job, treatment: _Treatment) -> None:
    from kaldi_robust.cli.tasks import make_recordings
    from kaldi_robust.corpus import data_dirs
    from kaldi_robust.corpus.ledger import ENHANCE
    from kaldi_robust.corpus.lists import as_lines, lists_without
    from kaldi_robust.corpus.reading import open_corpus
    from kaldi_robust.io.audio.for_kaldi import own_wav_line

    options = treatment.options
    source, target = job.arguments
    corpus = open_corpus(source, job.log.info)
    speakers = corpus.speakers()
    with data_dirs.new_data_dir(target, ENHANCE, source, corpus) as output:
        tasks = data_dirs.recording_tasks(corpus)
        results = make_recordings(job, treatment.draft_for_data_dir, tasks, options.nj, output, treatment.settings())
        data_dirs.refuse_losses(output, corpus, results)
        if not results:
            return
        failed = corpus.recordings.keys() - results.keys()
        lists = lists_without(corpus, speakers, failed)
        leaves_one_channel = treatment.enhancing.beamform or options.channel >= 0
        if "segments" in lists and leaves_one_channel:  # a segment may name a channel that is gone
            lists["segments"] = [b" ".join(line.split()[:_SEGMENT_FIELDS]) for line in lists["segments"]]
        paths = {key: output.folder / result.files[0] for key, result in results.items()}
        lists["wav.scp"] = as_lines({key: own_wav_line(path) for key, path in paths.items()})
        data_dirs.publish(output, lists)
        data_dirs.settle(output, corpus, results, tidy=not options.keep_earlier)


def _with_format_of_output(job: Job, options: WavEnhanceOptions) -> WavEnhanceOptions:
    """Choose FLAC for a file whose name ends in .flac, unless an option has chosen the format."""
    output = job.arguments[1]
    is_chosen = "format" in job.given or options.raw_rate
    if not is_chosen and output.lower().endswith(".flac") and is_file_output(output):
        return replace(options, format="flac")
    return options


def _check_options(job: Job, options: WavEnhanceOptions, *, online: bool, tables: bool, folder: bool) -> None:
    """Refuse the options that do not suit the arguments, which are `tables`, or a `folder`, or else files."""
    if not tables and (options.segments or options.spk2utt):
        raise OptionError("--segments and --spk2utt need tables, as in 'scp:wav.scp ark:out.ark'")
    if options.raw_rate and (tables or folder or not online):
        raise OptionError("--raw-rate needs --online, and one file or pipe")
    if "raw_format" in job.given and not options.raw_rate:
        raise OptionError("--raw-format needs --raw-rate, such as --raw-rate=8000")
    if options.format == "flac" and (tables or (online and not folder)):
        raise OptionError("FLAC is for whole files, so not for tables or for one file with --online; write WAV")
    if options.keep_earlier and not options.data_dir:
        raise OptionError("--keep-earlier needs --data-dir")
    if options.nj > 1 and not folder:
        job.log.warning("--nj has no effect, except on a folder")


def run(job: Job) -> None:
    options = _with_format_of_output(job, job.options(WavEnhanceOptions))
    enhancing = job.options(EnhanceOptions)
    name, output = job.arguments
    job.input(file_of(enhancing.estimator))
    load_weights(enhancing.estimator)  # so that a bad file stops the run before any output is opened
    tables = not options.data_dir and are_tables(name, output, flac=options.format == "flac")
    folder = options.data_dir or os.path.isdir(name)
    _check_options(job, options, online=enhancing.online, tables=tables, folder=folder)
    treatment = _Treatment(options, enhancing)
    if options.data_dir:
        _enhance_data_dir(job, treatment)
    elif tables:
        _enhance_table(job, options, enhancing)
    elif folder:
        _enhance_folder(job, treatment)
    else:
        treatment.write_file(job.input(name), job.output(output))


PROGRAM = Program(
    summary="Remove noise and echo from audio, for any recogniser that takes audio.",
    arguments="<wav-rspecifier-or-file-or-folder> <wav-wspecifier-or-file-or-folder>",
    example="noisy.flac clean.wav",
    option_sets=[EnhanceOptions, WavEnhanceOptions],
    run=run,
    details="It takes two tables, two folders or two files, where - is standard input or output. The output has 16 "
    "bits, the input's rate, length and alignment, and without --beamform of its channels.",
)
