"""Robust features of audio that arrives in chunks."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import as_array_chunk
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import EstimatorName, load_weights
from kaldi_robust.features.stream import FeatureStream, check_streamable
from kaldi_robust.methods.robust.options import MelExtractor, StrengthOptions, feature_type
from kaldi_robust.methods.robust.repair import Repairer
from kaldi_robust.methods.spatial.stage import LinearStage
from kaldi_robust.options import keywords


class RobustStream(FeatureStream):
    """A `FeatureStream` of an `Mfcc`, `Fbank` or `Plp`, through the estimator.

    Its frames are those of `robust_feats(..., online=True)`. With the usual framing, each is returned 40 ms after its
    end. What the stream has learnt of the noise and the channel carries over a `restart`. With `dereverb` or
    `beamform`, chunks may be (samples, channels), and frames come up to 64 ms later.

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
        dereverb: bool = StrengthOptions.dereverb,
        beamform: bool = StrengthOptions.beamform,
    ) -> None:
        check_streamable(extractor)
        feature_type(extractor)
        online = True
        self._options = StrengthOptions(**keywords(StrengthOptions, locals()))
        self._linear: LinearStage | None = None
        self._channels = 0
        self._estimator = Estimator(load_weights(estimator), online=True)
        super().__init__(extractor, full_scale=full_scale, key=key)

    def _start(self, key: str) -> None:
        self._repairer = Repairer(self._extractor, key, self._estimator, self._options.strength)

    def _chunk(self, samples: ArrayLike) -> Array:
        if not self._options.spatial:
            return super()._chunk(samples)
        chunk, options = as_array_chunk(samples, self._full_scale, self._channels), self._options
        if not self._linear and len(chunk):
            self._linear = LinearStage(
                self._extractor.sample_frequency, chunk.shape[1], options, -1 if options.beamform else 0
            )
            self._channels = chunk.shape[1]
        return self._linear.live(chunk, False)[:, 0] if self._linear else np.empty(0, np.float32)

    def _ready(self, signal: Array, last: bool) -> Array:
        if last and self._linear:
            signal = self._linear.live(np.empty((0, self._channels), np.float32), True)[:, 0]
        runs = [self._extractor.from_runs([run], run.frames) for run in self._repairer.spectra(signal, last)]
        return np.concatenate([np.empty((0, self._extractor.dim), np.float32), *runs])
