"""Robust features of audio that arrives in chunks."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import EstimatorName, load_weights
from kaldi_robust.features.stream import FeatureStream, check_streamable
from kaldi_robust.methods.robust.options import MelExtractor, StrengthOptions, feature_type
from kaldi_robust.methods.robust.repair import Repairer


class RobustStream(FeatureStream):
    """A `FeatureStream` of an `Mfcc`, `Fbank` or `Plp`, through the estimator.

    Its frames are those of `robust_feats(..., online=True)`. With the usual framing, each is returned 40 ms after its
    end. What the stream has learnt of the noise and the channel carries over a `restart`.

    >>> stream = kr.RobustStream(kr.Fbank(num_mel_bins=80))
    >>> stream.process(samples).shape, stream.finish().shape
    ((194, 80), (4, 80))
    """

    def __init__(
        self,
        extractor: MelExtractor,
        *,
        strength: float = StrengthOptions.strength,
        full_scale: float | None = None,
        key: str = "",
        estimator: EstimatorName = StrengthOptions.estimator,
    ) -> None:
        check_streamable(extractor)
        feature_type(extractor)
        self._strength = StrengthOptions(strength=strength).strength
        self._estimator = Estimator(load_weights(estimator), online=True)
        super().__init__(extractor, full_scale=full_scale, key=key)

    def _start(self, key: str) -> None:
        self._repairer = Repairer(self._extractor, key, self._estimator, self._strength)

    def _ready(self, signal: Array, last: bool) -> Array:
        runs = [self._extractor.from_runs([run], run.frames) for run in self._repairer.spectra(signal, last)]
        return np.concatenate([np.empty((0, self._extractor.dim), np.float32), *runs])
