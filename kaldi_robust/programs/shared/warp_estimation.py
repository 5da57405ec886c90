"""The body of the programs that estimate warps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from kaldi_robust.cli.audio import FrontEndOptions
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.statistics import read_groups
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.warping import WARP_TYPES, neutral_warp
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.io.tables.matrices import read_matrix
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.io.tables.warps import write_warp
from kaldi_robust.models.gmm import AcousticModel, DiagGmm
from kaldi_robust.options import Options, flag, option, spell
from kaldi_robust.papers.warp.estimate import AlignedSignal, WarpEstimator, WarpOptions
from kaldi_robust.programs.shared.feature_type import chosen_extractor, extractor_options


@dataclass(frozen=True, kw_only=True)
class SearchedWarp(Options):
    """Two options of the extractors, as they read in a search."""

    warp_type: str = option(
        "bpt", "Warp to estimate: Kaldi's, band-pass, bilinear, linear or Eide's", choices=WARP_TYPES
    )
    warp: str = option("", "Parameters to start from, if not the neutral ones")


def searched_options(argv: Sequence[str]) -> Sequence[type[Options]]:
    """For `Program.more_options`: the features that the model was trained on, and the warp that is searched."""
    return [*extractor_options(argv), SearchedWarp]


@dataclass(frozen=True, kw_only=True)
class EstimationOptions(FrontEndOptions):
    """The files that both programs take."""

    spk2utt: str = option("", "Rspecifier of each speaker's utterances; without it, each utterance gets its own warp")
    lda_matrix: str = option("", "The model's final.mat; frames are then spliced and projected, and get no deltas")


def _estimator(job: Job, model: AcousticModel | DiagGmm, extractor: Extractor, options: WarpOptions) -> WarpEstimator:
    name = job.options(EstimationOptions).lda_matrix
    for unused in ("delta_order", "delta_window") if name else ("left_context", "right_context"):
        if unused in job.given:
            raise OptionError(f"{flag(unused)} has no effect {'with' if name else 'without'} --lda-matrix; check both")
    return WarpEstimator(model, extractor, options, read_object(job.input(name), read_matrix) if name else None)


def write_warps(
    job: Job, model: AcousticModel | DiagGmm, options: WarpOptions, hypotheses: Callable[[str], tuple[Any, ...]]
) -> None:
    """Estimate from the audio of the second argument, and write to the last.

    `hypotheses` gives an utterance's alignments and their costs, as far as the model needs them.
    """
    job.given.setdefault("warp_type", SearchedWarp.warp_type)  # the extractors have another default
    files, extractor = job.options(EstimationOptions), chosen_extractor(job)
    estimator, signal_of = _estimator(job, model, extractor, options), files.signal_source(job, extractor)

    def prepare(key: str, audio: Audio) -> AlignedSignal:
        paths = hypotheses(key)  # first, so that they are released even if the audio is bad
        return estimator.utterance(key, signal_of(audio), *paths)

    def named(name: str, utterances: Any) -> Any:
        yield from utterances
        job.key = name  # what is said from here on is about the speaker

    groups = read_groups(job, files.table(job, job.arguments[1]), prepare, files.spk2utt)
    writer = job.writer(job.arguments[-1], write_warp)
    report = job.log.info if files.spk2utt else partial(job.log.detail, 1)
    total_gain, total_frames, on_edge, counted = 0.0, 0, 0, 0
    for name, utterances in groups:
        try:
            estimate, frames = estimator.estimate(named(name, utterances))
        except OptionError:
            raise
        except InputError as error:
            job.skip(name, error, job.done - counted)
            continue
        finally:
            counted, job.key = job.done, ""
        writer.write(name, estimate.warp)
        report(
            f"For {name}, the warp {','.join(map(spell, estimate.warp))} gains {estimate.gain:.4f} per frame "
            f"over {frames} frames, after {len(estimate.path)} evaluations",
        )
        total_gain, total_frames = total_gain + estimate.gain * frames, total_frames + frames
        reach = np.abs(np.subtract(estimate.warp, neutral_warp(extractor.warp_type))).max()
        on_edge += options.search == "grid" and reach > options.grid_range - 1e-5
    if on_edge:
        job.log.warning(f"{on_edge} of the warps lie on the grid's edge; raise --grid-range, or use Nelder-Mead")
    if total_frames:
        job.log.info(
            f"Overall gain in log-likelihood is {total_gain / total_frames:.4f} per frame over {total_frames} frames; "
            f"apply the warps with --warp-type={extractor.warp_type} and --warp-map"
        )
