"""apply-ppdn."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kaldi_robust.cli.audio_forms import ARGUMENTS, Form, check_form, form_of, treat_files, with_format_of_output
from kaldi_robust.cli.audio_output import Live
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import speaker_runs
from kaldi_robust.cli.treatment import Treatment, TreatmentOptions
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.audio.wav_output import write_wav
from kaldi_robust.io.tables.maps import read_utt2spk
from kaldi_robust.options import flag, option
from kaldi_robust.papers.ppdn.audio import Method
from kaldi_robust.papers.ppdn.normalize import PpdnOptions
from kaldi_robust.papers.ppdn.recordings import RecordingNormalizer, SharedExponents
from kaldi_robust.programs.shared.ppdn import load_clean_stats

if TYPE_CHECKING:
    from kaldi_robust.corpus.drafts import Drafts
    from kaldi_robust.corpus.output import Output
    from kaldi_robust.corpus.reading import Corpus
    from kaldi_robust.corpus.running import Task


@dataclass(frozen=True, kw_only=True)
class ApplyPpdnOptions(TreatmentOptions):
    clean_stats: str = option(
        "", "File from compute-ppdn-stats, whose settings become the defaults; by default, the built-in statistics"
    )
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, to share the batch exponents within a speaker")


class _Normalization(Treatment):
    PROGRAM = "apply-ppdn"
    CUTS_SEGMENTS = True
    options: ApplyPpdnOptions

    def __init__(self, options: ApplyPpdnOptions, normalizer: RecordingNormalizer) -> None:
        super().__init__(options, normalizer.method.options.online)
        self._normalizer = normalizer

    def settings(self) -> object:
        return self._normalizer.method.settings()

    def whole(self, audio: Audio, finding: Any = None) -> Audio:
        if finding is None:
            return self._normalizer.alone(audio)
        return self._normalizer.with_exponents(audio, finding)

    def start_live(self, empty: Audio) -> tuple[Live, int]:
        live = self._normalizer.live(empty)
        return live.pieces, live.outputs

    def survey(self, job: Job, corpus: Corpus, output: Output) -> dict[str, Any]:
        """With --utt2spk, return the exponents of each utterance's speaker."""
        if not self.options.utt2spk:
            return {}
        from kaldi_robust.cli.tasks import measure_speakers

        speaker_of = read_utt2spk(job.input(self.options.utt2spk))
        settings = self.settings(), self.options.channel
        return measure_speakers(job, self._measure_speaker, corpus, speaker_of, self.options.nj, output, settings)

    def _measure_speaker(self, task: Task, drafts: Drafts) -> SharedExponents:
        return self._normalizer.shared_exponents(self._usable(task.corpus, drafts))

    def _usable(self, corpus: Corpus, drafts: Drafts) -> Iterator[Audio]:
        """Yield the utterances that can be normalised. What is wrong with any is reported when it is treated."""
        with closing(corpus.table()) as table:
            for _, load in table:
                try:
                    with warnings.catch_warnings(record=True):
                        audio = load()
                    self._normalizer.check(audio)
                except InputError:
                    drafts.is_final = False
                    continue
                yield audio


def _normalize_table(job: Job, options: ApplyPpdnOptions, normalizer: RecordingNormalizer) -> None:
    def prepare(_: str, audio: Audio) -> Audio:
        require_samples(audio)
        normalizer.check(audio)  # here, a wrong rate or channel costs only this utterance
        return audio

    runs = speaker_runs(job, options.table(job, job.arguments[0]), prepare, options.utt2spk)
    writer = job.writer(job.arguments[1], write_wav)
    for name, by_key in runs:
        job.key = name
        utterances = list(by_key.values())
        results = normalizer.together(utterances) if options.utt2spk else map(normalizer.alone, utterances)
        for key, result in zip(by_key, results, strict=True):
            job.key = key  # the pieces are computed as they are written, and may warn
            writer.write(key, result)
        job.key = ""


def _check_options(job: Job, options: ApplyPpdnOptions, form: Form, online: bool) -> None:
    """Refuse the options that do not suit each other or the arguments."""
    if online and options.utt2spk:
        raise OptionError("--utt2spk shares the exponents of the batch form; drop it, or drop --online")
    for unused in ("online_ratios", "limit_weights", "forgetting_factor"):
        if unused in job.given and not online:
            job.log.warning(f"{flag(unused)} has no effect without --online")
    if form is Form.DATA_DIR and options.segments:
        raise OptionError("--data-dir reads the directory's own segments; drop --segments")
    if form in (Form.FILES, Form.FOLDERS) and (options.segments or options.utt2spk):
        raise OptionError("--segments and --utt2spk need tables, as in 'scp:wav.scp ark:out.ark', or use --data-dir")
    check_form(job, options, form, online)


def run(job: Job) -> None:
    options = with_format_of_output(job, job.options(ApplyPpdnOptions))
    form = form_of(job, options)
    _check_options(job, options, form, job.options(PpdnOptions).online)
    given = job.given.keywords(PpdnOptions)  # the others take their defaults from the clean statistics
    method = Method(load_clean_stats(job, options.clean_stats), **given)
    normalizer = RecordingNormalizer(method, options.channel)
    if form is Form.TABLES:
        _normalize_table(job, options, normalizer)
    else:
        treat_files(job, _Normalization(options, normalizer), form)


PROGRAM = Program(
    summary="Make noisy audio cleaner by power distribution normalisation.",
    arguments=ARGUMENTS,
    example="noisy.wav clean.wav",
    option_sets=[PpdnOptions, ApplyPpdnOptions],
    run=run,
    details="It takes two tables, two folders or two files, where - is standard input or output. The output has 16 "
    "bits, and the input's rate, length, alignment and channels. With --online, a file or a pipe is written while it "
    "is still being read. With --data-dir, each segment becomes a recording.",
)
