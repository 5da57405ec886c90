"""Robust features of audio that arrives in chunks."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import PIECE_SAMPLES
from kaldi_robust.dsp.signal import as_array_chunk
from kaldi_robust.estimator.applying import speech_chances
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import EstimatorName, load_weights
from kaldi_robust.features.stream import FeatureStream, check_streamable
from kaldi_robust.front_end.features.options import MelExtractor, StrengthOptions, feature_type
from kaldi_robust.front_end.features.repair import Repairer, listen, repaired
from kaldi_robust.microphones.stage import LinearStage
from kaldi_robust.options import keywords

_MOST_FRAMES = 512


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
        self._batch_key = (self._estimator.weights, repr(extractor)) if strength else None
        super().__init__(extractor, full_scale=full_scale, key=key)

    def _start(self, key: str) -> None:
        self._repairer = Repairer(self._extractor, key, self._estimator, self._options.strength)
        self._repairer.keep_applied = True

    def _checked(self, samples: ArrayLike) -> Array:
        if not self._options.spatial:
            return super()._checked(samples)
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
        spectra = self._repairer.spectra(signal, last)
        runs = [self._extractor.from_run(run) for run in spectra]
        return np.concatenate([np.empty((0, self._extractor.dim), np.float32), *runs])

    @property
    def speech(self) -> Array:
        """The chance of speech, from 0 to 1, in each of the frames that were last returned.

        With a strength of 0 the estimator does not run, and this is empty.
        """
        chances = [speech_chances(rows, self._estimator.description) for rows in self._repairer.applied]
        return np.concatenate([np.empty(0, np.float32), *chances])

    @classmethod
    def _step_together(cls, streams: Sequence[RobustStream], chunks: Sequence[Array]) -> list[Array]:
        extractor, repairers = streams[0]._extractor, [stream._repairer for stream in streams]
        if max(map(len, chunks)) > min(PIECE_SAMPLES, _MOST_FRAMES * extractor.shift_samples):  # to bound the memory
            return [stream._ready(chunk, False) for stream, chunk in zip(streams, chunks, strict=True)]
        listen(repairers, chunks, last=False)
        spectra, counts, estimates = repaired(repairers, sys.maxsize // 2)
        feats, results, at = extractor.from_run(spectra), [], 0
        for repairer, count in zip(repairers, counts, strict=True):
            results.append(feats[at : at + count].copy())
            repairer.applied, at = [estimates[at : at + count]], at + count
        return results

    def _step(self, chunk: Array) -> Array:
        return self._step_together([self], [chunk])[0] if self._batch_key else self._ready(chunk, False)

    def _end(self) -> Array:
        return self._ready(np.empty(0, np.float32), True)
