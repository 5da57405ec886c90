"""Robust features of audio that arrives in chunks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import PIECE_SAMPLES
from kaldi_robust.dsp.signal import as_array_chunk
from kaldi_robust.estimator.estimates import joined_chances
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import EstimatorName, load_weights
from kaldi_robust.features.stream import FeatureStream, check_streamable
from kaldi_robust.front_end.features.options import MelExtractor, StrengthOptions, feature_type
from kaldi_robust.front_end.features.repair import Repairer, repair_together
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
        layout: str = StrengthOptions.layout,
    ) -> None:
        check_streamable(extractor)
        feature_type(extractor)
        self._options = StrengthOptions(**keywords(StrengthOptions, locals(), online=True))
        self._estimator = Estimator(load_weights(estimator), online=True)
        self._linear: LinearStage | None = None  # made for the first chunk, which shows how many channels there are
        self._channels = 0
        if strength:
            self._batch_key = self._estimator.weights, repr(extractor)
        super().__init__(extractor, full_scale=full_scale, key=key)

    @property
    def speech(self) -> Array:
        """The chance of speech, from 0 to 1, in each of the frames that were last returned.

        With a strength of 0 the estimator does not run, and this is empty.
        """
        applied = [estimates[rows] for estimates, rows in self._applied]
        return joined_chances(applied, self._estimator.description)

    def _start(self, key: str) -> None:
        self._repairer = Repairer(self._extractor, key, self._estimator, self._options.strength)
        self._applied: list[tuple[Array, list[int]]] = []  # runs of estimates, and the rows that the latest frames got

    def _checked(self, samples: ArrayLike) -> Array:
        """One channel. The linear filters run here, since each stream has its own."""
        options = self._options
        if not options.spatial:
            return super()._checked(samples)
        chunk = as_array_chunk(samples, self._full_scale, self._channels)
        if not self._linear:
            if not len(chunk):
                return np.empty(0, np.float32)
            self._linear = LinearStage(self._extractor.sample_frequency, chunk.shape[1], options, is_mono=True)
            self._channels = chunk.shape[1]
        return self._linear.live(chunk, False)[:, 0]

    def _step(self, chunk: Array) -> Array:
        if self._batch_key:
            return self._step_together([self], [chunk])[0]
        return self._features(chunk, last=False)

    @classmethod
    def _step_together(cls, streams: Sequence[RobustStream], chunks: Sequence[Array]) -> list[Array]:
        extractor = streams[0]._extractor
        longest = min(PIECE_SAMPLES, _MOST_FRAMES * extractor.shift_samples)
        if max(map(len, chunks)) > longest:  # one at a time and in pieces, which bounds the memory
            return [stream._features(chunk, last=False) for stream, chunk in zip(streams, chunks, strict=True)]
        run = repair_together([stream._repairer for stream in streams], chunks)
        feats = extractor.from_run(run.spectra)
        results = []
        start = 0
        for stream, count in zip(streams, run.counts, strict=True):
            results.append(feats[start : start + count].copy())
            stream._applied = [(run.estimates, run.rows[start : start + count])]
            start += count
        return results

    def _end(self) -> Array:
        if not self._linear:
            return self._features(np.empty(0, np.float32), last=True)
        rest = self._linear.live(np.empty((0, self._channels), np.float32), True)
        return self._features(rest[:, 0], last=True)

    def _features(self, signal: Array, last: bool) -> Array:
        parts = [np.empty((0, self._extractor.dim), np.float32)]
        self._applied = []
        for run in self._repairer.runs(signal, last):
            parts.append(self._extractor.from_run(run.spectra))
            self._applied.append((run.estimates, run.rows))
        return np.concatenate(parts)
