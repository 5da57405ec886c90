"""The body of the programs that estimate warps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.log import Log
from kaldi_robust.cli.speakers import for_each_group, read_groups
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.warping import WARP_TYPES, Warp, neutral_warp, shown_warp
from kaldi_robust.errors import OptionError
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.front_end.features.options import MelExtractor
from kaldi_robust.io.tables.matrices import read_matrix
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.io.tables.warps import write_warp
from kaldi_robust.models.gmm import AcousticModel, DiagGmm
from kaldi_robust.options import Options, flag, option
from kaldi_robust.papers.warp.estimate import AlignedSignal, WarpEstimator, WarpOptions
from kaldi_robust.programs.shared.audio_input import SignalOptions
from kaldi_robust.programs.shared.feature_type import extractor_class, extractor_options


@dataclass(frozen=True, kw_only=True)
class SearchedWarp(Options):
    """Two options of the extractors, with the help and the default that they have in a search."""

    warp_type: str = option(
        "bpt", "Warp to estimate: Kaldi's, band-pass, bilinear, linear or Eide's", choices=WARP_TYPES
    )
    warp: str = option("", "Parameters to start from, if not the neutral ones")


def searched_options(argv: Sequence[str]) -> Sequence[type[Options]]:
    """Return the option sets of the model's features and of the warp that is searched, for `Program.more_options`."""
    return [*extractor_options(argv), SearchedWarp]


@dataclass(frozen=True, kw_only=True)
class EstimationOptions(SignalOptions):
    """The files that both programs take."""

    spk2utt: str = option("", "Rspecifier of each speaker's utterances; without it, each utterance gets its own warp")
    lda_matrix: str = option("", "The model's final.mat; frames are then spliced and projected, and get no deltas")


def _extractor(job: Job) -> MelExtractor:
    kind = extractor_class(job.given)
    search_defaults: dict[str, Any] = {"warp_type": SearchedWarp.warp_type}
    return kind(**(search_defaults | job.given.keywords(kind)))


def _estimator(job: Job, model: AcousticModel | DiagGmm, extractor: Extractor, options: WarpOptions) -> WarpEstimator:
    lda_name = job.options(EstimationOptions).lda_matrix
    unused = ("delta_order", "delta_window") if lda_name else ("left_context", "right_context")
    for name in unused:
        if name in job.given:
            condition = "with" if lda_name else "without"
            raise OptionError(f"{flag(name)} has no effect {condition} --lda-matrix; check both")
    lda = read_object(job.input(lda_name), read_matrix) if lda_name else None
    return WarpEstimator(model, extractor, options, lda)


class _Summary:
    """What the log says of all the warps at the end."""

    def __init__(self, warp_type: str) -> None:
        self._warp_type = warp_type
        self._gain = 0.0
        self._frames = 0
        self._warps = 0
        self._neutral = 0

    def add(self, warp: Warp, gain_per_frame: float, frames: int) -> None:
        self._gain += gain_per_frame * frames
        self._frames += frames
        self._warps += 1
        if warp == neutral_warp(self._warp_type):
            self._neutral += 1

    def _advice(self) -> str:
        if self._neutral == self._warps:
            return "every warp is neutral, so the features are best left as they are"
        advice = f"apply the warps with --warp-type={self._warp_type} and --warp-map"
        if self._neutral:
            return f"{self._neutral} of the {self._warps} warps are neutral; {advice}"
        return advice

    def report(self, log: Log) -> None:
        if self._frames:
            log.info(
                f"Overall gain in log-likelihood is {self._gain / self._frames:.4f} per frame over {self._frames} "
                f"frames; {self._advice()}"
            )


def write_warps(
    job: Job, model: AcousticModel | DiagGmm, options: WarpOptions, hypotheses: Callable[[str], tuple[Any, ...]]
) -> None:
    """Estimate from the audio of the second argument, and write to the last.

    `hypotheses` gives an utterance's alignments and their costs, as far as the model needs them.
    """
    inputs = job.options(EstimationOptions)
    extractor = _extractor(job)
    estimator = _estimator(job, model, extractor, options)
    signal_of = inputs.whole_signal_source(job, extractor)

    def prepare(key: str, audio: Audio) -> AlignedSignal:
        paths = hypotheses(key)  # first, so that they are released even if the audio is bad
        return estimator.utterance(key, signal_of(audio), *paths)

    def then_named(name: str, utterances: Iterable[AlignedSignal]) -> Iterator[AlignedSignal]:
        yield from utterances
        job.key = name  # what is said from here on is about the speaker

    groups = read_groups(job, inputs.table(job, job.arguments[1]), prepare, inputs.spk2utt)
    writer = job.writer(job.arguments[-1], write_warp)
    report = job.log.info if inputs.spk2utt else partial(job.log.detail, 1)
    summary = _Summary(extractor.warp_type)

    def write_group(name: str, utterances: Iterable[AlignedSignal]) -> None:
        estimate, frames = estimator.estimate(then_named(name, utterances))
        writer.write(name, estimate.warp)
        report(
            f"For {name}, the warp {shown_warp(estimate.warp)} gains {estimate.gain:.4f} per frame "
            f"over {frames} frames, after {len(estimate.path)} evaluations",
        )
        summary.add(estimate.warp, estimate.gain, frames)

    for_each_group(job, groups, write_group, fatal=(OptionError,))
    summary.report(job.log)
