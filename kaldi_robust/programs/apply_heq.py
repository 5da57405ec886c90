"""apply-heq."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import lru_cache, partial

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import map_reader, speaker_runs
from kaldi_robust.cli.statistics import stats_by_utterance
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.specifiers import is_table, one_file
from kaldi_robust.io.tables.maps import read_utt2spk
from kaldi_robust.io.tables.matrices import read_matrix, write_array
from kaldi_robust.io.tables.reading import Table, read_object
from kaldi_robust.options import flag, option
from kaldi_robust.papers.heq.equalize import HeqMap, HeqMapOptions
from kaldi_robust.papers.heq.pca import as_transform, transform_feats
from kaldi_robust.papers.heq.sliding import SlidingHeq, SlidingOptions
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.programs.shared.feature_input import (
    DeltaOptions,
    FeatureInput,
    as_fatal,
    mismatches_reported,
    warn_of_few_frames,
)

Filter = Callable[[Array], Array]
"""All that is done to the (frames, dim) features of an utterance."""

MakeFilter = Callable[[HeqStats | None], Filter]
"""Takes the statistics of the input, if there are any."""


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
    for name, (is_met, need) in needs.items():
        is_default = getattr(options, name) == getattr(ApplyHeqOptions, name)
        if not is_met and not is_default:
            job.log.warning(f"{flag(name)} has no effect here; it needs {need}")


def _filter_maker(job: Job, options: ApplyHeqOptions) -> MakeFilter:
    target = load_stats(job.input(options.target), HeqStats) if options.target else None
    transform = as_transform(read_object(job.input(options.transform), read_matrix)) if options.transform else None
    settings = asdict(job.options(SlidingOptions) if options.window else job.options(HeqMapOptions))

    # A wrong target, or options that conflict, are refused here, before any output is opened.
    pattern = SlidingHeq(target=target, **settings) if options.window else HeqMap(None, target, **settings)
    if target:
        warn_of_few_frames(job, target.count, options.target)

    def slide(stream: SlidingHeq, feats: Array) -> Array:
        return np.concatenate([stream.process(feats), stream.finish()])

    def make(stats: HeqStats | None) -> Filter:
        method = pattern.with_stats(stats)
        equalize: Filter = partial(slide, method) if isinstance(method, SlidingHeq) else method
        return equalize if transform is None else lambda feats: transform_feats(equalize(feats), transform)

    return make


def _filter_by_key(job: Job, options: ApplyHeqOptions, stats: str, make: MakeFilter) -> Callable[[str], Filter]:
    """Return the function from an utterance's key to its filter. `stats` is the argument, or empty without one."""
    utt2spk = map_reader(job, options.utt2spk, read_utt2spk)
    if is_table(stats) or (stats and not options.window):
        return stats_by_utterance(job, stats, HeqStats, utt2spk, make)
    if not options.window:
        shared = make(None)
        return lambda _: shared
    # A sliding window has a memory, so each utterance, or each run of one speaker, gets a filter of its own.
    prior = load_stats(job.input(stats), HeqStats) if stats else None
    if not utt2spk:
        return lambda _: make(prior)
    speaker_of = utt2spk()
    filter_of_speaker = lru_cache(maxsize=1)(lambda _: make(prior))
    return lambda key: filter_of_speaker(speaker_of[key])


def _equalize_at_once(
    job: Job, table: Table[Array], prepare: FeatureInput, filter_for: Callable[[str], Filter]
) -> None:
    """Write each utterance before the next is read."""

    def equalize(key: str, matrix: Array) -> Array:
        feats = prepare(key, matrix)
        with as_fatal(key):
            return filter_for(key)(feats) if feats.size else feats

    job.writer(job.arguments[-1], write_array).write_all(job.map(table, equalize))


def _in_one_call(equalize: Filter, utterances: dict[str, Array]) -> dict[str, Array]:
    """Filter utterances end to end, which is faster, with a filter that takes each frame by itself."""
    filled = {key: feats for key, feats in utterances.items() if feats.size}
    ends = np.cumsum([len(feats) for feats in filled.values()])
    results = np.split(equalize(np.concatenate(list(filled.values()))), ends[:-1])
    return utterances | dict(zip(filled, results, strict=True))


def _equalize_by_runs(
    job: Job, table: Table[Array], prepare: FeatureInput, make: MakeFilter, options: ApplyHeqOptions
) -> None:
    """Hold each run of one speaker's utterances, and equalise it by its own statistics."""
    runs = speaker_runs(job, table, prepare, options.utt2spk)
    writer = job.writer(job.arguments[-1], write_array)
    for speaker, utterances in runs:
        job.key = speaker
        try:
            if any(feats.size for feats in utterances.values()):
                with as_fatal(speaker):
                    equalize = make(HeqStats.estimate(utterances.values()))
                    if options.blend:
                        utterances = {key: equalize(feats) for key, feats in utterances.items()}
                    else:
                        utterances = _in_one_call(equalize, utterances)
        except InputError as error:
            job.skip(speaker, error, counted=len(utterances))
        else:
            writer.write_all(utterances.items())
        job.key = ""


@mismatches_reported()
def run(job: Job) -> None:
    options = job.options(ApplyHeqOptions)
    *optional, feats_rspecifier, _ = job.arguments
    stats = optional[0] if optional else ""
    _warn_of_idle_options(job, options, has_stats=bool(optional))
    make = _filter_maker(job, options)
    table = job.table(feats_rspecifier, read_matrix)
    prepare = FeatureInput(options.add_deltas)
    if options.utt2spk and not optional and not options.window:
        _equalize_by_runs(job, table, prepare, make, options)
    else:
        _equalize_at_once(job, table, prepare, _filter_by_key(job, options, stats, make))


PROGRAM = Program(
    summary="Equalise the histogram of each feature dimension.",
    arguments="[<stats-rspecifier-or-file>] <feats-rspecifier> <feats-wspecifier>",
    example="--utt2spk=ark:utt2spk --target=train.heq scp:feats.scp ark:-",
    option_sets=[ApplyHeqOptions],
    run=run,
    details="The statistics describe the input, and come from compute-heq-stats. Without them, they are estimated "
    "from each utterance, or with --utt2spk from each run of one speaker's utterances. With --window, no utterance "
    "waits for a later one: the window slides on through a speaker's run, and any statistics are blended with it.",
)
