"""Maximum-likelihood warps, equation 14 of Dognin and El-Jaroudi, with the Jacobian that they leave out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.signal import as_signal
from kaldi_robust.dsp.spectrum import Spectra, short_time_spectra
from kaldi_robust.dsp.warping import Warp
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.features.pipeline import Pipeline, PipelineOptions
from kaldi_robust.models.gmm import AcousticModel, DiagGmm
from kaldi_robust.models.gmm_scoring import PackedGmms
from kaldi_robust.options import keywords, option
from kaldi_robust.papers.warp import checks
from kaldi_robust.papers.warp.search import SearchOptions, WarpEstimate, no_estimate, search_warp
from kaldi_robust.papers.warp.speaker import Hypotheses, Rescorer, SpeakerSpectra, first_frames

_VARIANCE_FLOOR = 1e-10


@dataclass(frozen=True, kw_only=True)
class WarpOptions(SearchOptions, PipelineOptions):
    """How a warp is estimated, against either kind of model."""

    jacobian: bool = option(True, "Add half the log-determinant of the features' covariance to each frame's score")
    max_frames: int = option(20000, "Use only this many frames of a speaker, which bounds time and memory", minimum=1)
    check_warps: bool = option(
        True,
        "Give the neutral warp, and say why, if there is too little speech, the model has other features, or the "
        "search ends on a bound or fits noise; the paper keeps every warp",
    )


@dataclass(frozen=True, kw_only=True)
class RescoringOptions(WarpOptions):
    """How a warp is estimated against a GMM-HMM, whose hypotheses may have language-model costs."""

    acoustic_scale: float = option(0.1, "Weight of the log-likelihood against the language model's costs", above=1e-6)


def log_jacobian(feats: Array) -> float:
    """Half the log-determinant of the covariance of (frames, dim) features.

    A linear map A adds log |det A| to this, so between two warps it differs by the logarithm of the Jacobian of a
    linear map with the same effect on the covariance. Without it, a warp gains by merely shrinking the features.
    """
    mean = np.ones(len(feats), np.float32) @ feats / np.float32(len(feats))
    centred = feats - mean
    covariance = (centred.T @ centred).astype(np.float64) / len(feats)
    # One frame's worth of the diagonal keeps the determinant meaningful with fewer frames than dimensions.
    covariance += np.diag(np.diag(covariance) / len(feats) + _VARIANCE_FLOOR)
    return 0.5 * float(np.linalg.slogdet(covariance)[1])


class AlignedSignal(NamedTuple):
    """One checked utterance with its paths through the model. If those have no frames, it is passed over."""

    signal: Array
    key: str
    hypotheses: Hypotheses


class _Criterion:
    """What equation 14 maximises for one speaker, per frame, as a function of a warped extractor."""

    def __init__(self, spectra: SpeakerSpectra, rescore: Rescorer, pipeline: Pipeline, jacobian: bool) -> None:
        self.spectra = spectra
        self._rescore = rescore
        self._pipeline = pipeline
        self._jacobian = jacobian
        self._context = pipeline.context(spectra.lengths)
        self._jacobians: dict[Warp, float] = {}
        self._likelihoods: dict[Warp, float] = {}

    def model_input(self, statics: Array) -> Array:
        """The speaker's features after the model's pipeline."""
        return self._pipeline(statics, self._context)

    def __call__(self, warped: Any) -> float:
        feats = self.model_input(self.spectra.features(warped))
        warp = warped.warp_parameters
        self._likelihoods[warp] = self._rescore(feats) / len(feats)
        if not self._jacobian:
            return self._likelihoods[warp]
        self._jacobians[warp] = log_jacobian(feats)
        return self._likelihoods[warp] + self._jacobians[warp]

    def terms(self, warped: Any) -> Array:
        """The log-likelihood and the Jacobian term of a warp that was scored, whether or not the latter counted."""
        warp = warped.warp_parameters
        if warp not in self._jacobians:
            self._jacobians[warp] = log_jacobian(self.model_input(self.spectra.features(warped)))
        return np.array([self._likelihoods[warp], self._jacobians[warp]])


class WarpEstimator:
    """A model and the way to its features, set up once for any number of speakers."""

    def __init__(
        self, model: AcousticModel | DiagGmm, extractor: Any, options: WarpOptions, lda_matrix: ArrayLike | None = None
    ) -> None:
        if not isinstance(model, (AcousticModel, DiagGmm)):
            raise OptionError(f"the model is a {type(model).__name__}; pass the result of read_model or read_ubm")
        if not (isinstance(extractor, Extractor) and isinstance(extractor, MelOptions)):
            raise OptionError(f"{type(extractor).__name__} has no mel filters to warp; pass an Mfcc, Fbank or Plp")
        self._model = model
        self._extractor = extractor
        self._options = options
        self._pipeline = Pipeline(options, extractor.dim, lda_matrix)
        if model.dim != self._pipeline.dim:
            raise InputError(
                f"the model has {model.dim} dimensions, but {self._pipeline.description} make {self._pipeline.dim}; "
                "give the feature options that it was trained with, and for an LDA model its --lda-matrix"
            )
        self._gmms = PackedGmms(model.pdfs if isinstance(model, AcousticModel) else [model])
        self._moments = checks.model_moments(model)
        self._origin = self._pipeline(np.zeros((1, extractor.dim), np.float32), self._pipeline.context([1]))[0]

    def _hypotheses(self, frames: int, alignments: Any, lm_costs: ArrayLike | None) -> Hypotheses:
        """The paths of an utterance of that many frames. A UBM has one, which stays in its only mixture."""
        if isinstance(self._model, DiagGmm):
            return Hypotheses(np.zeros((1, frames), np.int64), np.zeros(1))
        is_nbest_list = len(alignments) and np.ndim(alignments[0])
        paths = alignments if is_nbest_list else [alignments]
        for path in paths:
            if len(path) != frames:
                raise InputError(
                    f"its alignment has {len(path)} frames but its audio has {frames}; "
                    "align the same audio, with the same --frame-shift, --frame-length and --snip-edges"
                )
        penalties = np.zeros(len(paths))
        if lm_costs is not None:
            costs = np.atleast_1d(np.asarray(lm_costs, np.float64))
            if costs.shape != penalties.shape or not np.isfinite(costs).all():
                raise InputError(f"each of its {len(paths)} alignments needs one finite language-model cost")
            assert isinstance(self._options, RescoringOptions)
            penalties = (costs - costs.min()) / self._options.acoustic_scale
        return Hypotheses(np.array([self._model.pdfs_along(path) for path in paths]), penalties)

    def utterance(
        self, key: str, signal: Array, alignments: Any = (), lm_costs: ArrayLike | None = None
    ) -> AlignedSignal:
        """Check a signal from `as_signal` against its alignment, or its n-best list of them."""
        pdfs, penalties = self._hypotheses(self._extractor.num_frames(len(signal)), alignments, lm_costs)
        if pdfs.size and signal.min() == signal.max():
            warn("the audio is digital silence, which says nothing about the speaker, so it is left out")
            pdfs = pdfs[:, :0]
        return AlignedSignal(signal, key, Hypotheses(pdfs, penalties))

    def _first_frames(self, utterances: Iterable[AlignedSignal]) -> tuple[SpeakerSpectra, Rescorer] | None:
        """The spectra and the hypotheses of a speaker's first `max_frames`, or None if there are no frames."""
        spectra: list[list[Spectra]] = []
        hypotheses = []
        room = self._options.max_frames
        for signal, key, (pdfs, penalties) in utterances:
            frames = min(room, pdfs.shape[1])
            if not frames:
                continue
            spectra.append(first_frames(short_time_spectra(signal, self._extractor, key), frames))
            hypotheses.append(Hypotheses(pdfs[:, :frames], penalties))
            room -= frames
        if not spectra:
            return None
        return SpeakerSpectra(spectra), Rescorer(self._gmms, hypotheses)

    def _input_fault(self, criterion: _Criterion) -> str:
        """Why no search should be made, or empty text."""
        statics = criterion.spectra.features(self._extractor)
        fault = checks.too_little_speech(statics, self._extractor.frame_shift)
        return fault or checks.other_features(criterion.model_input(statics), self._origin, self._moments)

    def _warp_fault(self, criterion: _Criterion, found: WarpEstimate) -> str:
        """Why the result of a search should not be used, or empty text."""
        start = self._extractor.warped(found.path[0, :-1].tolist())
        likelihood_gain, jacobian_gain = criterion.terms(start.warped(found.warp)) - criterion.terms(start)
        return (
            checks.on_grid_edge(start, found.warp, self._options)
            or checks.on_bound(criterion, start, found)
            or checks.no_vocal_tract(start, found.warp)
            or checks.fits_no_better(found.warp, likelihood_gain, jacobian_gain, self._model.dim)
        )

    def _no_warp(self, fault: str) -> WarpEstimate:
        warn(f"no warp is given, since {fault}")
        return no_estimate(self._extractor.warp_type)

    def _search(self, criterion: _Criterion) -> WarpEstimate:
        """The best warp, or the neutral one if a check fails."""
        if not self._options.check_warps:
            return search_warp(criterion, self._extractor, self._options)
        fault = self._input_fault(criterion)
        if fault:
            return self._no_warp(fault)
        found = search_warp(criterion, self._extractor, self._options)
        fault = self._warp_fault(criterion, found)
        return self._no_warp(fault)._replace(path=found.path) if fault else found

    def estimate(self, utterances: Iterable[AlignedSignal]) -> tuple[WarpEstimate, int]:
        """One speaker's warp, and the number of frames that it rests on."""
        speaker = self._first_frames(utterances)
        if speaker is None:
            return self._no_warp("there are no usable frames; check the audio and any alignments"), 0
        spectra, rescore = speaker
        criterion = _Criterion(spectra, rescore, self._pipeline, self._options.jacobian)
        return self._search(criterion), sum(spectra.lengths)


def estimate_warp(
    model: AcousticModel | DiagGmm,
    extractor: Extractor,
    utterances: Mapping[str, ArrayLike],
    alignments: Mapping[str, ArrayLike] | None = None,
    *,
    lm_costs: Mapping[str, ArrayLike] | None = None,
    lda_matrix: ArrayLike | None = None,
    full_scale: float | None = None,
    norm_means: bool = RescoringOptions.norm_means,
    norm_vars: bool = RescoringOptions.norm_vars,
    delta_order: int = RescoringOptions.delta_order,
    delta_window: int = RescoringOptions.delta_window,
    left_context: int = RescoringOptions.left_context,
    right_context: int = RescoringOptions.right_context,
    search: str = RescoringOptions.search,
    max_evaluations: int = RescoringOptions.max_evaluations,
    grid_range: float = RescoringOptions.grid_range,
    grid_points: int = RescoringOptions.grid_points,
    jacobian: bool = RescoringOptions.jacobian,
    max_frames: int = RescoringOptions.max_frames,
    check_warps: bool = RescoringOptions.check_warps,
    acoustic_scale: float = RescoringOptions.acoustic_scale,
) -> WarpEstimate:
    """The most likely warp, of the extractor's `warp_type`, for the samples of one speaker's utterances.

    A GMM-HMM needs `alignments` under the same keys: transition ids, or an n-best list of such vectors, perhaps with
    one of `lm_costs` for each. A UBM needs neither. The other keywords are options of `gmm-est-warp`.
    An utterance that cannot be used is left out with a warning. If the estimate cannot be trusted, the warp is the
    neutral one, and a warning says why.

    From Dognin and El-Jaroudi, "A New Spectral Transformation for Speaker Normalization", equation 14.

    >>> mfcc, ubm = kr.Mfcc(warp_type="bpt"), kr.read_ubm("final.dubm")
    >>> alpha, k = kr.estimate_warp(ubm, mfcc, {"a1": samples}, delta_order=0).warp
    >>> mfcc.warped((alpha, k))(samples).shape
    (198, 13)
    """
    estimator = WarpEstimator(model, extractor, RescoringOptions(**keywords(RescoringOptions, locals())), lda_matrix)
    if isinstance(model, DiagGmm) != (alignments is None):
        raise OptionError("a GMM-HMM needs alignments, and a UBM takes none")
    if not isinstance(utterances, Mapping):
        raise OptionError("utterances must map keys to samples; for a single one, pass {'key': samples}")

    def usable() -> Iterable[AlignedSignal]:
        for key, samples in utterances.items():
            signal = as_signal(samples, full_scale)
            try:
                if any(table is not None and key not in table for table in (alignments, lm_costs)):
                    raise InputError("it has no alignment or no language-model costs; check the keys")
                paths = () if alignments is None else alignments[key]
                costs = None if lm_costs is None else lm_costs[key]
                yield estimator.utterance(key, signal, paths, costs)
            except InputError as error:
                warn(f"skipping {key}: {error}")

    estimate, _ = estimator.estimate(usable())
    return estimate
