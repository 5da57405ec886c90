"""apply-ppdn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby
from typing import NamedTuple

from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.audio_output import Live, are_tables, convert_live, convert_whole
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import speaker_runs
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import OptionError
from kaldi_robust.io.audio.wav_output import write_wav
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.options import flag, option
from kaldi_robust.papers.ppdn.audio import ppdn_normalizer
from kaldi_robust.papers.ppdn.normalize import Normalizer, OnlineNormalizer, PpdnOptions
from kaldi_robust.programs.shared.ppdn import load_clean_stats

_RATES_KEPT = 8

NormalizerFor = Callable[[int], Normalizer]
"""Gives the normalizer for a sample rate."""


@dataclass(frozen=True, kw_only=True)
class ApplyPpdnOptions(AudioOptions):
    clean_stats: str = option(
        "", "File from compute-ppdn-stats, whose settings become the defaults; by default, the built-in statistics"
    )
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, to share the batch exponents within a speaker")


class _Utterance(NamedTuple):
    key: str
    signal: Signal
    rate: int


def _normalize_table(job: Job, options: ApplyPpdnOptions, normalizer_for: NormalizerFor) -> None:
    def prepare(key: str, audio: Audio) -> _Utterance:
        require_samples(audio)
        normalizer_for(audio.rate)  # here, a rate that cannot be used costs only this utterance
        return _Utterance(key, options.signal(audio), audio.rate)

    runs = speaker_runs(job, options.table(job, job.arguments[0]), prepare, options.utt2spk)
    writer = job.writer(job.arguments[1], write_wav)
    for _, by_key in runs:
        for rate, group in groupby(by_key.values(), lambda utterance: utterance.rate):
            utterances = list(group)
            signals = [utterance.signal for utterance in utterances]
            normalizer = normalizer_for(rate)
            results = normalizer.together(signals) if options.utt2spk else map(normalizer.pieces, signals)
            for utterance, pieces in zip(utterances, results, strict=True):
                job.key = utterance.key  # the pieces are computed as they are written, and may warn
                writer.write(utterance.key, Audio.in_pieces(pieces, rate, len(utterance.signal)))
                job.key = ""


def _normalize_file(
    name: str, output: str, options: ApplyPpdnOptions, normalizer_for: NormalizerFor, online: bool
) -> None:
    def whole(audio: Audio) -> Audio:
        pieces = normalizer_for(audio.rate).pieces(options.signal(audio))
        return Audio.in_pieces(pieces, audio.rate, len(audio.samples))

    def start(empty: Audio) -> tuple[Live, int]:
        # An error or a warning about the channel comes here once, before the output is touched.
        channel = empty.one_channel(options.channel)
        live = OnlineNormalizer(normalizer_for(empty.rate))
        return lambda piece, last: live.pieces(piece[:, channel], last), 1

    if online:
        convert_live(name, output, start)
    else:
        convert_whole(name, output, whole)


def _check_arguments(job: Job, options: ApplyPpdnOptions, online: bool) -> None:
    tables = are_tables(job.arguments[0], job.arguments[1])
    if online and options.utt2spk:
        raise OptionError("--utt2spk shares the exponents of the batch form; drop it, or drop --online")
    for unused in ("online_ratios", "limit_weights", "forgetting_factor"):
        if unused in job.given and not online:
            job.log.warning(f"{flag(unused)} has no effect without --online")
    if not tables and (options.segments or options.utt2spk):
        raise OptionError("--segments and --utt2spk need tables, as in 'scp:wav.scp ark:out.ark'")


def run(job: Job) -> None:
    options = job.options(ApplyPpdnOptions)
    online = job.options(PpdnOptions).online
    _check_arguments(job, options, online)
    given = job.given.keywords(PpdnOptions)  # the others take their defaults from the clean statistics
    clean = load_clean_stats(job, options.clean_stats)
    normalizer_for = lru_cache(maxsize=_RATES_KEPT)(partial(ppdn_normalizer, clean_stats=clean, **given))
    if clean:
        normalizer_for(clean.sample_rate)  # settings that do not match are one error, not one per utterance
    name, output = job.arguments
    if is_table(name):
        _normalize_table(job, options, normalizer_for)
    else:
        _normalize_file(job.input(name), job.output(output), options, normalizer_for, online)


PROGRAM = Program(
    summary="Make noisy audio cleaner by power distribution normalisation.",
    arguments="<wav-rspecifier-or-file> <wav-wspecifier-or-file>",
    example="noisy.wav clean.wav",
    option_sets=[PpdnOptions, ApplyPpdnOptions],
    run=run,
    details="It takes two tables or two files, where - is standard input or output. The output is 16-bit WAV of the "
    "input's rate, length and alignment. With --online, a file or a pipe is written while it is still being read.",
)
