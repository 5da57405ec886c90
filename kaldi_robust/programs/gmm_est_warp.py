"""gmm-est-warp."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.arrays import Array
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.io.models import read_model
from kaldi_robust.io.tables.alignments import Alignments
from kaldi_robust.io.tables.maps import read_numbers
from kaldi_robust.io.tokens import read_integers
from kaldi_robust.options import option
from kaldi_robust.papers.warp.estimate import RescoringOptions
from kaldi_robust.programs.shared.feature_type import FeatureTypeOptions
from kaldi_robust.programs.shared.warp_estimation import EstimationOptions, searched_options, write_warps


@dataclass(frozen=True, kw_only=True)
class NbestOptions(RescoringOptions):
    lm_costs: str = option(
        "", "Rspecifier of each n-best entry's cost, from nbest-to-linear; without it, acoustic scores alone compete"
    )


def run(job: Job) -> None:
    options = job.options(NbestOptions)
    model_name, _, ali_rspecifier, _ = job.arguments
    model = read_model(job.input(model_name))
    alignments = Alignments(job.table(ali_rspecifier, read_integers), ali_rspecifier)
    costs = read_numbers(job.input(options.lm_costs)) if options.lm_costs else None

    def hypotheses(key: str) -> tuple[list[Array], list[float] | None]:
        paths = alignments.get(key)
        path_costs = None if costs is None else [costs[name] for name in paths]
        return list(paths.values()), path_costs

    write_warps(job, model, options, hypotheses)


PROGRAM = Program(
    summary="Estimate each speaker's frequency warp against a GMM-HMM, from the alignments of a first pass.",
    arguments="<model> <wav-rspecifier> <alignments-rspecifier> <warp-wspecifier>",
    example="--config=conf/mfcc.conf --spk2utt=ark:spk2utt final.mdl scp:wav.scp ark:first_pass.ali ark,t:warps",
    option_sets=[FeatureTypeOptions, EstimationOptions, NbestOptions],
    run=run,
    details="An utterance has one alignment under its own key, or an n-best list under the keys utt-1, utt-2 and so "
    "on. Give the feature options that the model was trained with. The extractors take the result as --warp-map.",
    more_options=searched_options,
)
