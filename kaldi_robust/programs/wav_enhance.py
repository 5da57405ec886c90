"""wav-enhance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from kaldi_robust.cli.audio_forms import ARGUMENTS, Form, check_form, form_of, treat_files, with_format_of_output
from kaldi_robust.cli.audio_output import Live, convert_live
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import read_groups
from kaldi_robust.cli.treatment import Treatment, TreatmentOptions
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.weights import file_of, load_weights
from kaldi_robust.front_end.audio.enhancer import Enhancer
from kaldi_robust.front_end.audio.options import EnhanceOptions
from kaldi_robust.io.audio.raw import RAW_FORMATS
from kaldi_robust.io.audio.wav_output import write_wav
from kaldi_robust.io.sources import Place
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class WavEnhanceOptions(TreatmentOptions):
    channel: int = option(
        -1, "The one channel to write, from 0, or the reference of --beamform; -1 treats and writes each", minimum=-1
    )
    spk2utt: str = option("", "Rspecifier of each speaker's utterances, over which --online keeps what it has learnt")
    raw_rate: int = option(
        0, "With --online, read and write one channel of samples at this rate, with no header", minimum=0
    )
    raw_format: str = option("s16", "Encoding of the samples of --raw-rate", choices=tuple(RAW_FORMATS))


class _Enhancement(Treatment):
    PROGRAM = "wav-enhance"
    options: WavEnhanceOptions

    def __init__(self, options: WavEnhanceOptions, enhancing: EnhanceOptions) -> None:
        super().__init__(options, enhancing.online)
        self._enhancing = enhancing

    def settings(self) -> object:
        return replace(self._enhancing, estimator=load_weights(self._enhancing.estimator).fingerprint)

    def _enhancer(self, audio: Audio) -> Enhancer:
        return Enhancer(audio.rate, audio.channels, self._enhancing, audio.chosen_channel(self.options.channel))

    def whole(self, audio: Audio, finding: Any = None) -> Audio:
        return self._enhancer(audio).whole(audio, self.keeps_times)

    def start_live(self, empty: Audio) -> tuple[Live, int]:
        enhancer = self._enhancer(empty)
        return enhancer.live, enhancer.linear.outputs

    def leaves_one_channel(self) -> bool:
        return self._enhancing.beamform or super().leaves_one_channel()

    def write_live(self, name: Place, output: str) -> None:
        convert_live(name, output, self.start_live, self.options.raw_rate, self.options.raw_format)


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


def _check_options(job: Job, options: WavEnhanceOptions, form: Form, online: bool) -> None:
    """Refuse the options that do not suit the arguments."""
    if form is not Form.TABLES and (options.segments or options.spk2utt):
        raise OptionError("--segments and --spk2utt need tables, as in 'scp:wav.scp ark:out.ark'")
    if options.raw_rate and (form is not Form.FILES or not online):
        raise OptionError("--raw-rate needs --online, and one file or pipe")
    if "raw_format" in job.given and not options.raw_rate:
        raise OptionError("--raw-format needs --raw-rate, such as --raw-rate=8000")
    check_form(job, options, form, online)


def run(job: Job) -> None:
    options = job.options(WavEnhanceOptions)
    if not options.raw_rate:
        options = with_format_of_output(job, options)
    enhancing = job.options(EnhanceOptions)
    job.input(file_of(enhancing.estimator))
    load_weights(enhancing.estimator)  # so that a bad file stops the run before any output is opened
    form = form_of(job, options)
    _check_options(job, options, form, enhancing.online)
    if form is Form.TABLES:
        _enhance_table(job, options, enhancing)
    else:
        treat_files(job, _Enhancement(options, enhancing), form)


PROGRAM = Program(
    summary="Remove noise and echo from audio, for any recogniser that takes audio.",
    arguments=ARGUMENTS,
    example="noisy.flac clean.wav",
    option_sets=[EnhanceOptions, WavEnhanceOptions],
    run=run,
    details="It takes two tables, two folders or two files, where - is standard input or output. The output has 16 "
    "bits, the input's rate, length and alignment, and without --beamform of its channels. Each party to a call loses "
    "the leaks of the others.",
)
