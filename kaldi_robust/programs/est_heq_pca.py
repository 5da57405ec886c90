"""est-heq-pca."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.io.specifiers import one_file
from kaldi_robust.io.tables.matrices import read_matrix, write_array
from kaldi_robust.options import option
from kaldi_robust.papers.heq.pca import Moments, PcaOptions, principal_axes
from kaldi_robust.programs.shared.feature_input import FeatureInput

_SUSPICIOUS_VARIANCE_RATIO = 2


@dataclass(frozen=True, kw_only=True)
class EstPcaOptions(PcaOptions):
    binary: bool = option(True, "Write the matrix in binary, not text")


def run(job: Job) -> None:
    options = job.options(EstPcaOptions)
    feats_rspecifier, output = job.arguments
    one_file(output, "the matrix")
    table = job.table(feats_rspecifier, read_matrix)
    with job.pooled_output(output) as sink:
        moments = Moments.estimate(feats for _, feats in job.map(table, FeatureInput()))
        transform, kept = principal_axes(moments, options)
        write_array(sink, transform, options.binary, exact=True)
    if not job.done:
        return
    variances = moments.covariance.diagonal()
    if variances.max() > _SUSPICIOUS_VARIANCE_RATIO * variances.min():
        job.log.warning(
            f"The variances range from {variances.min():.3g} to {variances.max():.3g}, so the features were not "
            "equalised to a Gaussian; unless they were equalised to a --target, pass them through apply-heq first"
        )
    job.log.info(
        f"{len(transform)} of {len(variances)} components keep {kept:.1%} of the variance of {moments.frames} frames"
    )


PROGRAM = Program(
    summary="Estimate the transform that decorrelates equalised features.",
    arguments="<feats-rspecifier> <matrix-wxfilename>",
    example="--dim=10 'ark:apply-heq --utt2spk=ark:utt2spk scp:feats.scp ark:- |' pca.mat",
    option_sets=[EstPcaOptions],
    run=run,
    details="The input is the training data as apply-heq writes it. The matrix suits --transform of apply-heq, and "
    "Kaldi's transform-feats.",
)
