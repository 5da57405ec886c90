"""Pitch beside robust features. It is taken from the cleaner audio, which the same run of the estimator gives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.features.pitch.extractors import ProcessedPitch, pasted
from kaldi_robust.front_end.audio.masking import Follower
from kaldi_robust.io.audio.spool import Collector

if TYPE_CHECKING:
    from kaldi_robust.front_end.features.options import MelExtractor
    from kaldi_robust.front_end.features.repair import Tap
    from kaldi_robust.front_end.features.speaker import Stages


class WithPitch:
    """Other stages, with pitch after their features. Without `weights`, it is that of the audio as it is."""

    def __init__(
        self, stages: Stages, pitch: ProcessedPitch, extractor: MelExtractor, weights: Weights | None, strength: float
    ) -> None:
        self._stages, self._pitch, self._extractor = stages, pitch, extractor
        self._weights, self._strength = weights, strength

    def utterance(self, key: str, signal: Signal, tap: Tap | None = None) -> tuple[str, Array, Any]:
        if not (self._weights and self._strength):
            return key, self._pitch.from_signal(signal, key), self._stages.utterance(key, signal)
        follower = Follower(self._extractor.sample_frequency, self._weights, self._strength, self._extractor.snip_edges)
        cleaner = Collector(len(signal))
        utterance = self._stages.utterance(key, signal, lambda *piece: cleaner.add(follower(*piece)))
        return key, self._pitch.from_signal(cleaner.signal(), key), utterance

    def speaker(self, utterances: Iterable[tuple[str, Array, Any]]) -> Iterator[tuple[str, Array]]:
        waiting: dict[str, Array] = {}

        def inner() -> Iterator[Any]:
            for key, pitch, utterance in utterances:
                waiting[key] = pitch
                yield utterance

        return ((key, pasted(feats, waiting.pop(key))) for key, feats in self._stages.speaker(inner()))
