"""apply-heq."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import lru_cache, partial

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.statistics import speaker_runs, stats_by_utterance
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.specifiers import is_table, one_file
from kaldi_robust.io.tables.maps import read_utt2spk
from kaldi_robust.io.tables.matrices import read_matrix, write_array
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.options import flag, option
from kaldi_robust.papers.heq.equalize import HeqMap, HeqMapOptions
from kaldi_robust.papers.heq.pca import as_transform, transform_feats
from kaldi_robust.papers.heq.sliding import SlidingHeq, SlidingOptions
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.programs.shared.features import DeltaOptions, FeatureInput

Filter = Callable[[Array], Array]
MakeFilter = Callable[[HeqStats | None], Filter]


@dataclass(frozen=True, kw_only=True)
class ApplyHeqOptions(DeltaOptions, HeqMapOptions, SlidingOptions):
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, to equalise by speaker")
    target: str = option("", "Global statistics of the training features, to map to; by default, a Gaussian")
    transform: str = option("", "Linear or affine matrix to apply after equalising, as from est-heq-pca")

    def __post_init__(self) -> None:
        super().__post_init__()
        one_file(self.target, "--target", "give compute-heq-stats a plain file name")
        one_file(self.transform, "--transform", "give the plain file that est-heq-pca wrote")
        if self.window and self.poly_order:
            raise OptionError("--poly-order smooths a map, but --window ranks each frame afresh; drop one of them")


def _warn_of_idle_options(job: Job, options: ApplyHeqOptions, has_stats: bool) -> None:
    needs = {
        "min_window": (options.window, "--window"),
        "lookahead": (options.window, "--window"),
        "blend": (has_stats or not options.window, "statistics, if --window is given"),
        "prior_frames": (has_stats if options.window else options.blend, "--blend, or --window with statistics"),
    }
    for name, (met, need) in needs.items():
        if not met and getattr(options, name) != getattr(ApplyHeqOptions, name):
            job.log.warning(f"{flag(name)} has no effect here; it needs {need}")


def _filter_maker(job: Job, options: ApplyHeqOptions) -> MakeFilter:
    """From the statistics of the input, if there are any, to all that is done to an utterance."""
    target = load_stats(job.input(options.target), HeqStats) if options.target else None
    transform = as_transform(read_object(job.input(options.transform), read_matrix)) if options.transform else None
    settings = asdict(job.options(SlidingOptions) if options.window else job.options(HeqMapOptions))

    def slide(stream: SlidingHeq, feats: Array) -> Array:
        return np.concatenate([stream.process(feats), stream.finish()])

    def make(stats: HeqStats | None) -> Filter:
        equalize: Filter
        if options.window:
            equalize = partial(slide, SlidingHeq(stats, target=target, **settings))
        else:
            equalize = HeqMap(stats, target, **settings)
        return equalize if transform is None else lambda feats: transform_feats(equalize(feats), transform)

    make(None)  # options that conflict are refused before any output is opened
    return make


def _filter_by_key(job: Job, options: ApplyHeqOptions, stats: str, make: MakeFilter) -> Callable[[str], Filter]:
    """A sliding window has a memory, so each run of one speaker gets a filter of its own."""
    if is_table(stats) or (stats and not options.window):
        return stats_by_utterance(job, stats, HeqStats, options.utt2spk, make)
    if not options.window:
        shared = make(None)
        return lambda _: shared
    prior = load_stats(job.input(stats), HeqStats) if stats else None
    if not options.utt2spk:
        return lambda _: make(prior)
    speakers, for_speaker = read_utt2spk(job.input(options.utt2spk)), lru_cache(maxsize=1)(lambda _: make(prior))
    return lambda key: for_speaker(speakers[key])


def run(job: Job) -> None:
    options = job.options(ApplyHeqOptions)
    *stats, feats_rspecifier, feats_wspecifier = job.arguments
    _warn_of_idle_options(job, options, bool(stats))
    make = _filter_maker(job, options)
    table, prepare = job.table(feats_rspecifier, read_matrix), FeatureInput(options.add_deltas)

    if stats or options.window or not options.utt2spk:
        filter_for = _filter_by_key(job, options, "".join(stats), make)

        def equalize(key: str, matrix: Array) -> Array:
            feats = prepare(key, matrix)
            return filter_for(key)(feats) if feats.size else feats

        job.writer(feats_wspecifier, write_array).write_all(job.map(table, equalize))
        return

    runs = speaker_runs(job, table, prepare, options.utt2spk)
    writer = job.writer(feats_wspecifier, write_array)
    for speaker, utterances in runs:
        try:
            if any(feats.size for feats in utterances.values()):
                heq = make(HeqStats.estimate(utterances.values()))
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
    "each utterance, or with --utt2spk from each run of one speaker's utterances. With --window, no utterance waits "
    "for a later one: the window slides on through a speaker's run, and any statistics are blended with it.",
)
