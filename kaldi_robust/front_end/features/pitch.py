"""Pitch beside robust features. It is taken from the cleaner audio, which the same run of the estimator gives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.features.pitch.extractors import ProcessedPitch, pasted
from kaldi_robust.front_end.audio.masking import MaskerFromFeatures
from kaldi_robust.front_end.features.options import MelExtractor
from kaldi_robust.front_end.features.repair import OnEstimates
from kaldi_robust.front_end.features.stages import Stages
from kaldi_robust.io.audio.spool import Collector


class WithPitch:
    """Other stages, with pitch after their features. Without `weights`, it is that of the audio as it is."""

    def __init__(
        self, stages: Stages, pitch: ProcessedPitch, extractor: MelExtractor, weights: Weights | None, strength: float
    ) -> None:
        self._stages = stages
        self._pitch = pitch
        self._extractor = extractor
        self._weights = weights
        self._strength = strength

    def utterance(self, key: str, signal: Signal, on_estimates: OnEstimates | None = None) -> tuple[str, Array, Any]:
        """The key, the pitch, and what the other stages give."""
        if not (self._weights and self._strength):
            return key, self._pitch.from_signal(signal, key), self._stages.utterance(key, signal)
        framing = self._extractor
        masker = MaskerFromFeatures(framing.sample_frequency, self._weights, self._strength, framing.snip_edges)
        cleaner = Collector(len(signal))

        def collect(samples: Array, rows: Array, last: bool) -> None:
            cleaner.add(masker(samples, rows, last))

        utterance = self._stages.utterance(key, signal, collect)
        return key, self._pitch.from_signal(cleaner.signal(), key), utterance

    def speaker(self, utterances: Iterable[tuple[str, Array, Any]]) -> Iterator[tuple[str, Array]]:
        pitches: dict[str, Array] = {}

        def without_pitch() -> Iterator[Any]:
            for key, pitch, utterance in utterances:
                pitches[key] = pitch
                yield utterance

        for key, feats in self._stages.speaker(without_pitch()):
            yield key, pasted(feats, pitches.pop(key))
