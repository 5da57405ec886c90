"""gmm-global-est-warp."""

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.io.models import read_ubm
from kaldi_robust.papers.warp.estimate import WarpOptions
from kaldi_robust.programs.shared.feature_type import FeatureTypeOptions
from kaldi_robust.programs.shared.warp_estimation import EstimationOptions, searched_options, write_warps


def run(job: Job) -> None:
    options = job.options(WarpOptions)
    write_warps(job, read_ubm(job.input(job.arguments[0])), options, lambda _: ())


PROGRAM = Program(
    "Estimate each speaker's frequency warp against a diagonal UBM, with no first pass.",
    "<ubm> <wav-rspecifier> <warp-wspecifier>",
    "--config=conf/mfcc.conf --spk2utt=ark:spk2utt final.dubm scp:wav.scp ark,t:warps",
    [FeatureTypeOptions, EstimationOptions, WarpOptions],
    run,
    "Give the feature options that the UBM was trained with. The extractors take the result as --warp-map.",
    searched_options,
)
