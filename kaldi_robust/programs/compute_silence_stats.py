"""compute-silence-stats."""

from __future__ import annotations

from functools import partial

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import single_groups
from kaldi_robust.cli.statistics import write_statistics
from kaldi_robust.io.specifiers import one_file
from kaldi_robust.io.tables.matrices import read_matrix
from kaldi_robust.papers.channel.stats import SilenceStats
from kaldi_robust.programs.shared.feature_input import DeltaOptions, FeatureInput, mismatches_reported
from kaldi_robust.programs.shared.silence import SilenceStatsOptions


@mismatches_reported()
def run(job: Job) -> None:
    feats_rspecifier, output = job.arguments
    estimate = partial(SilenceStats.estimate, static_dim=job.options(SilenceStatsOptions).static_dim)
    prepare = FeatureInput(job.options(DeltaOptions).add_deltas)
    utterances = single_groups(job, job.table(feats_rspecifier, read_matrix), prepare)
    write_statistics(job, one_file(output, "the silence statistics"), utterances, estimate)


PROGRAM = Program(
    summary="Estimate the mean and variance of silence from training features, for apply-channel-eq.",
    arguments="<feats-rspecifier> <silence-stats>",
    example="--add-deltas scp:data/train/feats.scp silence.stats",
    option_sets=[SilenceStatsOptions, DeltaOptions],
    run=run,
    details="It needs no model and no alignments: silence is the quietest tenth of each utterance. The file also "
    "keeps a small summary of the other frames, by which apply-channel-eq chooses alpha.",
)
