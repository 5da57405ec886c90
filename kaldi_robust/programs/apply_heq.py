"""apply-heq."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from kaldi_robust.compensation.heq import DEFAULT_SIGMA, HeqMap
from kaldi_robust.compensation.heq_stats import HeqStats
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.matrices import read_matrix, write_array
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.native.lanes import Array
from kaldi_robust.options import option
from kaldi_robust.programs._features import DeltaOptions, FeatureInput
from kaldi_robust.programs._job import Job
from kaldi_robust.programs._program import Program
from kaldi_robust.programs._statistics import speaker_runs, stats_by_utterance


@dataclass(frozen=True, kw_only=True)
class ApplyHeqOptions(DeltaOptions):
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, to equalise by speaker")
    target: str = option("", "Global statistics of the training features, to map to; by default, a Gaussian")
    sigma: float = option(DEFAULT_SIGMA, "Standard deviation of the Gaussian target", above=0, maximum=1e6)


def run(job: Job) -> None:
    options = job.options(ApplyHeqOptions)
    *stats, feats_rspecifier, feats_wspecifier = job.arguments
    if is_table(options.target):
        raise OptionError("--target takes one global file, not a table; give compute-heq-stats a plain file name")
    target = load_stats(job.input(options.target), HeqStats) if options.target else None
    make_map = partial(HeqMap, target=target, sigma=options.sigma)
    table, prepare = job.table(feats_rspecifier, read_matrix), FeatureInput(options.add_deltas)

    if stats:
        map_for = stats_by_utterance(job, stats[0], HeqStats, options.utt2spk, make_map)

        def equalise(key: str, matrix: Array) -> Array:
            feats = prepare(key, matrix)
            return map_for(key)(feats) if feats.size else feats

        job.writer(feats_wspecifier, write_array).write_all(job.map(table, equalise))
        return

    runs = speaker_runs(job, table, prepare, options.utt2spk)
    writer = job.writer(feats_wspecifier, write_array)
    for speaker, utterances in runs:
        try:
            if any(feats.size for feats in utterances.values()):
                heq = make_map(HeqStats.estimate(utterances.values()))
                utterances = {key: heq(feats) for key, feats in utterances.items()}
        except InputError as error:
            job.skip(speaker, error, len(utterances))
        else:
            writer.write_all(utterances.items())


PROGRAM = Program(
    "Equalise the histogram of each feature dimension.",
    "[<stats-rspecifier-or-file>] <feats-rspecifier> <feats-wspecifier>",
    "--utt2spk=ark:utt2spk --target=train.heq scp:feats.scp ark:-",
    [ApplyHeqOptions],
    run,
    "The statistics describe the input, and come from compute-heq-stats. Without them, they are estimated from "
    "each utterance, or with --utt2spk from each run of one speaker's utterances.",
)
