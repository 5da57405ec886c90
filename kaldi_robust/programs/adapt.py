"""kaldi-robust adapt."""

from __future__ import annotations

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.corpus.adapting import adapt_to
from kaldi_robust.estimator.training.adaptation.options import AdaptOptions


def run(job: Job) -> None:
    (path,) = job.arguments
    adapt_to(path, job.options(AdaptOptions), job.log.info)
    job.log.info(f"Use it with --estimator={path}; 'kaldi-robust compare' shows what it does for your recogniser")


PROGRAM = Program(
    "Teach the estimator your own noise, in minutes and with no transcripts.",
    "<estimator-file>",
    "--noise=factory --speech=data/train factory.npz",
    [AdaptOptions],
    run,
    "The file is written whenever the weights have improved on held-out audio. The same command goes on from it.",
)
