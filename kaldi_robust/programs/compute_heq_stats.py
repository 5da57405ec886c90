"""compute-heq-stats."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import read_groups
from kaldi_robust.cli.statistics import StatsOutputOptions, write_statistics
from kaldi_robust.io.tables.matrices import read_matrix
from kaldi_robust.options import option
from kaldi_robust.papers.heq.centring import centred
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.programs.shared.feature_input import DeltaOptions, FeatureInput, mismatches_reported


@dataclass(frozen=True, kw_only=True)
class HeqStatsOptions(StatsOutputOptions, DeltaOptions):
    subtract_mean: bool = option(
        False, "First subtract each speaker's mean (each utterance's without --spk2utt), as apply-cmvn does"
    )


@mismatches_reported()
def run(job: Job) -> None:
    options = job.options(HeqStatsOptions)
    feats_rspecifier, output = job.arguments
    table = job.table(feats_rspecifier, read_matrix)
    groups = read_groups(job, table, FeatureInput(options.add_deltas), options.spk2utt)
    if options.subtract_mean:
        groups = ((name, centred(matrices, options.add_deltas)) for name, matrices in groups)
    write_statistics(job, output, groups, HeqStats.estimate)


PROGRAM = Program(
    summary="Estimate the distribution of each feature dimension, for apply-heq.",
    arguments="<feats-rspecifier> <stats-wspecifier-or-file>",
    example="--spk2utt=ark:spk2utt scp:feats.scp ark:heq.ark",
    option_sets=[HeqStatsOptions],
    run=run,
    details="A table gets one entry per utterance, or per speaker with --spk2utt. A plain file gets the pooled "
    "statistics of everything, which is what --target of apply-heq takes.",
)
