"""apply-ppdn."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import lru_cache, partial
from itertools import groupby

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.ppdn import load_clean_stats
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.statistics import speaker_runs
from kaldi_robust.dsp.signal import FULL_SCALE, as_signal
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.audio import Audio, read_audio
from kaldi_robust.io.live_audio import read_live
from kaldi_robust.io.sinks import is_file_output, open_output
from kaldi_robust.io.sources import open_input
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.io.tables import read_object
from kaldi_robust.io.wav_output import stream_wav, to_pcm, write_wav
from kaldi_robust.methods.ppdn.audio import ppdn_normalizer
from kaldi_robust.methods.ppdn.normalize import Normalizer, OnlineNormalizer, PpdnOptions
from kaldi_robust.options import flag, option

NormalizerFor = Callable[[int], Normalizer]
"""Takes a sample rate."""

_OTHER_FORMATS = (".flac", ".mp3", ".ogg", ".opus", ".m4a", ".sph", ".aiff")


@dataclass(frozen=True, kw_only=True)
class ApplyPpdnOptions(AudioOptions):
    clean_stats: str = option(
        "", "File from compute-ppdn-stats, whose settings become the defaults; by default, the built-in statistics"
    )
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, to share the batch exponents within a speaker")


def _table(job: Job, options: ApplyPpdnOptions, normalizer_for: NormalizerFor) -> None:
    def prepare(_: str, audio: Audio) -> tuple[Array, int]:
        if not len(audio.samples):  # an empty WAV in an archive would be read as one of unknown length
            raise InputError("it has no samples; check the file or the command")
        normalizer_for(audio.rate)
        return options.signal(audio), audio.rate

    runs = speaker_runs(job, options.table(job, job.arguments[0]), prepare, options.utt2spk)
    writer = job.writer(job.arguments[1], write_wav)
    for _, utterances in runs:
        for rate, group in groupby(utterances.items(), lambda item: item[1][1]):
            signals, normalizer = {key: signal for key, (signal, _) in group}, normalizer_for(rate)
            results = normalizer.together([*signals.values()]) if options.utt2spk else map(normalizer, signals.values())
            for key, samples in zip(signals, results, strict=True):
                job.key = key
                writer.write(key, to_pcm(samples, rate))
                job.key = ""


def _whole_file(name: str, output: str, options: ApplyPpdnOptions, normalizer_for: NormalizerFor) -> None:
    audio = read_object(name, read_audio)
    result = to_pcm(normalizer_for(audio.rate)(options.signal(audio)), audio.rate)
    with open_output(output, atomic=True) as sink:
        write_wav(sink, result)


def _live_file(name: str, output: str, options: ApplyPpdnOptions, normalizer_for: NormalizerFor) -> None:
    with open_input(name) as source:
        try:
            start, length, pieces = read_live(source)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        start.channel(options.channel)  # its error or warning comes once, and before the output is touched
        online = OnlineNormalizer(normalizer_for(start.rate))

        def results() -> Iterator[Array]:
            for piece in pieces:
                yield online.process(as_signal(piece.channel(max(options.channel, 0)), FULL_SCALE))
            yield online.process(np.empty(0, np.int16), last=True)

        # What came through a pipe cannot be read again, so an interruption must not discard it.
        stream_wav(output, results(), start.rate, length, atomic=source.size is not None)


def _check_arguments(job: Job, options: ApplyPpdnOptions, online: bool) -> None:
    name, output = job.arguments
    if is_table(name) != is_table(output) or (not is_table(name) and name.endswith((".scp", ".ark"))):
        raise OptionError(
            f"'{name}' and '{output}' must be two tables, as in 'scp:wav.scp ark:out.ark', or two audio files"
        )
    if online and options.utt2spk:
        raise OptionError("--utt2spk shares the exponents of the batch form; drop it, or drop --online")
    for unused in ("online_ratios", "limit_weights", "forgetting_factor"):
        if unused in job.given and not online:
            job.log.warning(f"{flag(unused)} has no effect without --online")
    if is_table(name):
        return
    if options.segments or options.utt2spk:
        raise OptionError("--segments and --utt2spk need tables, as in 'scp:wav.scp ark:out.ark'")
    if is_file_output(output) and output.lower().endswith(_OTHER_FORMATS):
        raise OptionError(f"the output is always WAV, so {output} would be misnamed; end it in .wav, or use a pipe")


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
        (_live_file if online else _whole_file)(job.input(name), job.output(output), options, normalizer_for)


PROGRAM = Program(
    "Make noisy audio cleaner by power distribution normalisation.",
    "<wav-rspecifier-or-file> <wav-wspecifier-or-file>",
    "noisy.wav clean.wav",
    [PpdnOptions, ApplyPpdnOptions],
    run,
    "It takes two tables or two files, where - is standard input or output. The output is 16-bit WAV of the "
    "input's rate, length and alignment. With --online, a file or a pipe is written while it is still being read.",
)
