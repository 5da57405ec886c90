"""compute-pole-stats."""

from __future__ import annotations

from collections.abc import Iterable

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import read_groups
from kaldi_robust.cli.statistics import StatsOutputOptions, write_statistics
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.stats import PoleStats, pool_utterances, utterance_stats
from kaldi_robust.programs.shared.audio_input import SignalOptions


def _summary(stats: PoleStats) -> Iterable[str]:
    yield f"{stats.count} frames, mean radius {stats.mean_radius:.4f}, contrast {stats.contrast:.1f} dB"
    columns = stats.formant_counts(), stats.angle_means(), stats.angle_variances(), stats.radius_percentiles
    for number, (count, mean, variance, radii) in enumerate(zip(*columns, strict=True), 1):
        yield (
            f"formant {number} in {count} frames: angle mean {mean:.4f}, variance {variance:.4f}; "
            f"radius percentiles {' '.join(f'{radius:.3f}' for radius in radii)}"
        )


def run(job: Job) -> None:
    extractor = job.options(Mlpcc)
    source = job.options(SignalOptions)
    wav_rspecifier, output = job.arguments
    signal_of = source.whole_signal_source(job, extractor)

    def prepare(key: str, audio: Audio) -> PoleStats:
        return utterance_stats(extractor, signal_of(audio), key)

    def estimate(parts: Iterable[PoleStats]) -> PoleStats:
        name = job.key or "All utterances"  # read first, since the loop over utterances resets it
        stats = pool_utterances(parts)
        if not stats.count:
            job.log.warning(f"{name}: no frame has any sound, so these statistics give no mapping; check the audio")
        if job.log.verbosity or not is_table(output):
            for line in _summary(stats):
                job.log.info(f"{name}: {line}")
        return stats

    table = source.table(job, wav_rspecifier)
    groups = read_groups(job, table, prepare, job.options(StatsOutputOptions).spk2utt)
    write_statistics(job, output, groups, estimate)


PROGRAM = Program(
    summary="Estimate where the poles of speech lie, for compute-mlpcc-feats.",
    arguments="<wav-rspecifier> <stats-wspecifier-or-file>",
    example="--spk2utt=ark:spk2utt scp:wav.scp ark:poles.ark",
    option_sets=[Mlpcc, SignalOptions, StatsOutputOptions],
    run=run,
    details="A table gets one entry per utterance, or per speaker with --spk2utt; --verbose=1 logs each one's "
    "formants. A plain file gets the pooled statistics of everything, which is what --clean-stats takes. The options "
    "of the cepstra have no effect here; they are accepted so that one config file serves both programs.",
)
