"""process-kaldi-pitch-feats."""

from __future__ import annotations

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.features.pitch.extractors import processed
from kaldi_robust.features.pitch.options import ProcessingOptions
from kaldi_robust.io.tables.matrices import read_matrix, write_array


def run(job: Job) -> None:
    options, table = job.options(ProcessingOptions), job.table(job.arguments[0], read_matrix)
    job.writer(job.arguments[1], write_array).write_all(job.map(table, lambda key, raw: processed(raw, options, key)))


PROGRAM = Program(
    "Turn the output of compute-kaldi-pitch-feats into features for a recogniser.",
    "<feats-rspecifier> <feats-wspecifier>",
    "ark:pitch.ark ark:-",
    [ProcessingOptions],
    run,
    "By default they are the warped correlation, the normalised log pitch, and the slope of the log pitch.",
)
