"""apply-rasta."""

from __future__ import annotations

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.io.tables.matrices import read_matrix, write_array
from kaldi_robust.papers.channel.rasta import Rasta, RastaOptions


def run(job: Job) -> None:
    feats_rspecifier, feats_wspecifier = job.arguments
    rasta = Rasta(pole=job.options(RastaOptions).pole)
    table = job.table(feats_rspecifier, read_matrix)
    job.writer(feats_wspecifier, write_array).write_all(job.map(table, lambda _, matrix: rasta(matrix)))


PROGRAM = Program(
    summary="Filter the trajectory of each feature with RASTA's band-pass.",
    arguments="<feats-rspecifier> <feats-wspecifier>",
    example="scp:feats.scp ark:-",
    option_sets=[RastaOptions],
    run=run,
    details="It takes cepstra or log energies, before deltas are added. Filter the training and the test features "
    "alike.",
)
