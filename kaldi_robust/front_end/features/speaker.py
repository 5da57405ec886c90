"""Robust features of one speaker's utterances, with or without a clean model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.features.stream import check_streamable
from kaldi_robust.front_end.features.options import MelExtractor, RobustOptions, feature_type
from kaldi_robust.front_end.features.repair import OnEstimates, Repairer
from kaldi_robust.front_end.features.stages import Stages
from kaldi_robust.record import batches

if TYPE_CHECKING:
    from kaldi_robust.features.pitch.extractors import ProcessedPitch
    from kaldi_robust.front_end.clean.model import CleanModel


def _with_deltas(utterances: Iterable[tuple[str, Array]], max_frames: int) -> Iterator[tuple[str, Array]]:
    """What apply-cmvn and add-deltas would give."""
    for part in batches(utterances, lambda entry: len(entry[1]), max_frames):
        frames = max(sum(len(feats) for _, feats in part), 1)
        mean = np.sum([feats.sum(axis=0, dtype=np.float64) for _, feats in part], axis=0) / frames
        yield from ((key, add_deltas(feats - mean)) for key, feats in part)


class _EstimatorAlone:
    """The stages without a clean model. A live estimator carries over a speaker's utterances."""

    def __init__(self, extractor: MelExtractor, options: RobustOptions, by_key: Callable[[str], Extractor]) -> None:
        analysis_for(extractor.sample_frequency)  # which checks the rate
        self._extractor = extractor
        self._options = options
        self._by_key = by_key
        self._weights = load_weights(options.estimator)
        self._live: Estimator | None = None

    def utterance(self, key: str, signal: Signal, on_estimates: OnEstimates | None = None) -> tuple[str, Array]:
        options = self._options
        warped = self._by_key(key)
        estimator = self._live or Estimator(self._weights, options.online)
        self._live = None  # one that fails is not used again
        spectra = Repairer(self._extractor, key, estimator, options.strength, on_estimates).spectra(signal)
        feats = warped.from_runs(spectra, warped.num_frames(len(signal)))
        if options.online:
            self._live = estimator
        return key, feats

    def speaker(self, utterances: Iterable[tuple[str, Array]]) -> Iterator[tuple[str, Array]]:
        if self._options.add_deltas:
            utterances = _with_deltas(utterances, self._options.max_frames)
        yield from utterances
        self._live = None


def stages_for(
    extractor: MelExtractor,
    options: RobustOptions,
    model: CleanModel | None,
    by_key: Callable[[str], Extractor] | None = None,
    pitch: ProcessedPitch | None = None,
) -> Stages:
    """The stages that those options call for. `by_key` gives each utterance its own warp."""
    feature_type(extractor)  # which checks its kind
    if pitch:
        from kaldi_robust.front_end.features.pitch import WithPitch

        if options.add_deltas:
            raise OptionError("--add-deltas would leave out the pitch; drop it, and use apply-cmvn and add-deltas")
        if pitch.sample_frequency != extractor.sample_frequency:
            raise OptionError("the pitch has another --sample-frequency than the features; make them agree")
        stages = stages_for(extractor, options, model, by_key)
        weights = model.estimator if model else load_weights(options.estimator)
        return WithPitch(stages, pitch, extractor, weights, options.strength)
    if options.online:
        check_streamable(extractor)
        if model or options.add_deltas:
            culprit = "--clean-model" if model else "--add-deltas"
            raise OptionError(f"{culprit} needs all of a speaker, so it cannot be live; drop it, or drop --online")
    if model:
        from kaldi_robust.front_end.clean.cascade import Cascade

        cascade = Cascade(model, extractor, options)  # which checks the model, whatever the strength
        if options.strength:
            return cascade
    return _EstimatorAlone(extractor, options, by_key or (lambda _: extractor))
