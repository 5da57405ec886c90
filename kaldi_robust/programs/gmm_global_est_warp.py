"""gmm-global-est-warp."""

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.io.models import read_ubm
from kaldi_robust.papers.warp.estimate import WarpOptions
from kaldi_robust.programs.shared.feature_type import FeatureTypeOptions
from kaldi_robust.programs.shared.warp_estimation import EstimationOptions, searched_options, write_warps


def run(job: Job) -> None:
    options = job.options(WarpOptions)
    ubm = read_ubm(job.input(job.arguments[0]))
    write_warps(job, ubm, options, hypotheses=lambda _: ())


PROGRAM = Program(
    summary="Estimate each speaker's frequency warp against a diagonal UBM, with no first pass.",
    arguments="<ubm> <wav-rspecifier> <warp-wspecifier>",
    example="--config=conf/mfcc.conf --spk2utt=ark:spk2utt final.dubm scp:wav.scp ark,t:warps",
    option_sets=[FeatureTypeOptions, EstimationOptions, WarpOptions],
    run=run,
    details="Give the feature options that the UBM was trained with. The extractors take the result as --warp-map.",
    more_options=searched_options,
)
