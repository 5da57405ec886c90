"""process-kaldi-pitch-feats."""

from __future__ import annotations

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.features.pitch.extractors import processed
from kaldi_robust.features.pitch.options import ProcessingOptions
from kaldi_robust.io.tables.matrices import read_matrix, write_array


def run(job: Job) -> None:
    options = job.options(ProcessingOptions)
    feats_rspecifier, feats_wspecifier = job.arguments
    table = job.table(feats_rspecifier, read_matrix)
    writer = job.writer(feats_wspecifier, write_array)
    writer.write_all(job.map(table, lambda key, raw: processed(raw, options, key)))


PROGRAM = Program(
    summary="Turn the output of compute-kaldi-pitch-feats into features for a recogniser.",
    arguments="<feats-rspecifier> <feats-wspecifier>",
    example="ark:pitch.ark ark:-",
    option_sets=[ProcessingOptions],
    run=run,
    details="By default they are the warped correlation, the normalised log pitch, and the slope of the log pitch.",
)
