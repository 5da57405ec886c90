"""apply-ppdn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache, partial
from itertools import groupby

from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.audio_output import Live, are_tables, convert_live, convert_whole
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.statistics import speaker_runs
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import OptionError
from kaldi_robust.io.audio.wav_output import write_wav
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.options import flag, option
from kaldi_robust.papers.ppdn.audio import ppdn_normalizer
from kaldi_robust.papers.ppdn.normalize import Normalizer, OnlineNormalizer, PpdnOptions
from kaldi_robust.programs.shared.ppdn import load_clean_stats

NormalizerFor = Callable[[int], Normalizer]
"""Takes a sample rate."""


@dataclass(frozen=True, kw_only=True)
class ApplyPpdnOptions(AudioOptions):
    clean_stats: str = option(
        "", "File from compute-ppdn-stats, whose settings become the defaults; by default, the built-in statistics"
    )
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, to share the batch exponents within a speaker")


def _table(job: Job, options: ApplyPpdnOptions, normalizer_for: NormalizerFor) -> None:
    def prepare(_: str, audio: Audio) -> tuple[Signal, int]:
        require_samples(audio)
        normalizer_for(audio.rate)
        return options.signal(audio), audio.rate

    runs = speaker_runs(job, options.table(job, job.arguments[0]), prepare, options.utt2spk)
    writer = job.writer(job.arguments[1], write_wav)
    for _, utterances in runs:
        for rate, group in groupby(utterances.items(), lambda item: item[1][1]):
            keys, signals = zip(*((key, signal) for key, (signal, _) in group), strict=True)
            normalizer = normalizer_for(rate)
            results = normalizer.together(signals) if options.utt2spk else map(normalizer.pieces, signals)
            for key, signal, pieces in zip(keys, signals, results, strict=True):
                job.key = key
                writer.write(key, Audio.in_pieces(pieces, rate, len(signal)))
                job.key = ""


def _file(name: str, output: str, options: ApplyPpdnOptions, normalizer_for: NormalizerFor, online: bool) -> None:
    def whole(audio: Audio) -> Audio:
        return Audio.in_pieces(normalizer_for(audio.rate).pieces(options.signal(audio)), audio.rate, len(audio.samples))

    def start(empty: Audio) -> tuple[Live, int]:
        channel = empty.one_channel(
            options.channel
        )  # its error or warning comes once, and before the output is touched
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
    options, online = job.options(ApplyPpdnOptions), job.options(PpdnOptions).online
    _check_arguments(job, options, online)
    given = {declared.name: job.given[declared.name] for declared in fields(PpdnOptions) if declared.name in job.given}
    clean = load_clean_stats(job, options.clean_stats)
    normalizer_for = lru_cache(maxsize=8)(partial(ppdn_normalizer, clean_stats=clean, **given))
    if clean:
        normalizer_for(clean.sample_rate)  # settings that do not match are one error, not one per utterance
    name, output = job.arguments
    if is_table(name):
        _table(job, options, normalizer_for)
    else:
        _file(job.input(name), job.output(output), options, normalizer_for, online)


PROGRAM = Program(
    "Make noisy audio cleaner by power distribution normalisation.",
    "<wav-rspecifier-or-file> <wav-wspecifier-or-file>",
    "noisy.wav clean.wav",
    [PpdnOptions, ApplyPpdnOptions],
    run,
    "It takes two tables or two files, where - is standard input or output. The output is 16-bit WAV of the "
    "input's rate, length and alignment. With --online, a file or a pipe is written while it is still being read.",
)
