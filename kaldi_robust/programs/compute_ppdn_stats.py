"""compute-ppdn-stats."""

from __future__ import annotations

from collections.abc import Iterable

from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import read_groups
from kaldi_robust.cli.statistics import StatsOutputOptions, write_statistics
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.errors import InputError
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.papers.ppdn.bands import PpdnSettings
from kaldi_robust.papers.ppdn.plausibility import check_clean_stats
from kaldi_robust.papers.ppdn.stats import PpdnStats


def _pooled_and_checked(parts: Iterable[PpdnStats]) -> PpdnStats:
    stats = PpdnStats.pool(parts)
    check_clean_stats(stats)
    return stats


def run(job: Job) -> None:
    audio_options = job.options(AudioOptions)
    settings = job.options(PpdnSettings)
    wav_rspecifier, output = job.arguments
    rate = 0

    def measure(_: str, audio: Audio) -> PpdnStats:
        nonlocal rate
        if rate and audio.rate != rate:
            raise InputError(
                f"its sample rate is {audio.rate} Hz, but earlier utterances have {rate} Hz; "
                "resample it, or compute statistics for each rate"
            )
        stats = PpdnStats.of_signal(audio_options.signal(audio), audio.rate, settings)
        if not stats.counts.any():
            raise InputError("it is silent, or too short for two frames, so it has no ratio to measure")
        rate = audio.rate
        return stats

    table = audio_options.table(job, wav_rspecifier)
    groups = read_groups(job, table, measure, job.options(StatsOutputOptions).spk2utt)
    # The entries of a table are parts, which are judged when they have been merged and are used.
    write_statistics(job, output, groups, PpdnStats.pool if is_table(output) else _pooled_and_checked)


PROGRAM = Program(
    summary="Measure the AM-GM ratios of clean speech, for apply-ppdn.",
    arguments="<wav-rspecifier> <stats-wspecifier-or-file>",
    example="scp:data/train/wav.scp train.ppdn",
    option_sets=[PpdnSettings, AudioOptions, StatsOutputOptions],
    run=run,
    details="A plain file gets the pooled statistics of everything, which is what --clean-stats of apply-ppdn takes. "
    "A table gets one entry per utterance, or per speaker with --spk2utt.",
)
