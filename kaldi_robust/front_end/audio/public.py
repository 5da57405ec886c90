"""Cleaner audio for Python, from a whole recording or live."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import PIECE_SAMPLES
from kaldi_robust.dsp.signal import (
    FULL_SCALE,
    as_array_chunk,
    as_channels,
    as_chunk,
    by_columns,
    one_channel,
    usual_scale,
)
from kaldi_robust.estimator.estimates import joined_chances
from kaldi_robust.estimator.weights import EstimatorName
from kaldi_robust.front_end.audio.enhancer import Enhancer
from kaldi_robust.front_end.audio.masking import mask
from kaldi_robust.front_end.audio.options import EnhanceOptions
from kaldi_robust.options import keywords
from kaldi_robust.streams import Stream


@cache
def _limits(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    """The least and the most float32 values that an integer type holds."""
    least = np.float32(np.iinfo(dtype).min)
    return least, np.floor(np.nextafter(-least, 0))


def _on_scale(output: Array, like: Array, full_scale: float | None) -> Array:
    """From the 16-bit scale to that of the input, which was `like` that array.

    Integers stay within their range, so that turning the result back into their type cannot wrap around.
    """
    output = output * np.float32((usual_scale(like, full_scale) or FULL_SCALE) / FULL_SCALE)
    if like.dtype.kind == "i":
        least, most = _limits(like.dtype)
        np.minimum(np.maximum(output, least, out=output), most, out=output)
    return output


def enhance(
    samples: ArrayLike,
    sample_rate: float,
    *,
    strength: float = EnhanceOptions.strength,
    online: bool = EnhanceOptions.online,
    full_scale: float | None = None,
    estimator: EstimatorName = EnhanceOptions.estimator,
    dereverb: bool = EnhanceOptions.dereverb,
    beamform: bool = EnhanceOptions.beamform,
    layout: str = EnhanceOptions.layout,
) -> Array:
    """Audio with less noise and echo, for a recogniser: float32 of the input's shape, alignment and scale.

    `samples` are (samples,), or have channels along their shorter axis; `beamform` joins those, and gives (samples,).
    They are int16, or floats within ±1, or else `full_scale` gives their scale. `sample_rate` is in Hz. The other
    keywords are options of `wav-enhance`. Channels with a party each lose the leaks of the others.

    >>> kr.enhance(samples, 16000).shape
    (32000,)
    """
    options = EnhanceOptions(**keywords(EnhanceOptions, locals()))
    given = np.asarray(samples)
    columns = as_channels(by_columns(given), usual_scale(given, full_scale))
    enhancer = Enhancer(sample_rate, columns.shape[1], options)
    enhanced = enhancer.whole(Audio(columns, round(sample_rate)))
    output = _on_scale(np.concatenate([*enhanced.pieces()]), given, full_scale)
    if beamform or given.ndim == 1:
        return output[:, 0]
    return output if columns.shape == given.shape else output.T


class EnhanceStream(Stream):
    """`enhance` for audio that arrives in chunks of any size. The arguments are those of `enhance`.

    A chunk is one channel, or with `dereverb` or `beamform` also (samples, channels). What `process` and `finish`
    return, joined, is `enhance(..., online=True)` of the whole.

    >>> stream = kr.EnhanceStream(16000)
    >>> len(stream.process(samples)) + len(stream.finish()), stream.latency
    (32000, 0.065)
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        strength: float = EnhanceOptions.strength,
        full_scale: float | None = None,
        estimator: EstimatorName = EnhanceOptions.estimator,
        dereverb: bool = EnhanceOptions.dereverb,
        beamform: bool = EnhanceOptions.beamform,
        layout: str = EnhanceOptions.layout,
    ) -> None:
        self._options = EnhanceOptions(**keywords(EnhanceOptions, locals(), online=True))
        self._full_scale = full_scale
        self._enhancer = Enhancer(sample_rate, 1, self._options)  # until a chunk shows that there are more channels
        self._channels = 0
        self._like = np.empty(0, np.float32)  # has the type and the number of axes of the chunks
        if strength and not self._options.spatial:
            self._batch_key = self._enhancer.weights, sample_rate

    @property
    def latency(self) -> float:
        """The most seconds by which output trails input: a frame, the look-ahead, and the linear filters' frame."""
        framing = self._enhancer.framing
        masking = framing.frame_samples + self._enhancer.weights.description.delay * framing.shift_samples
        return (self._enhancer.linear.lag + masking) / framing.sample_frequency

    @property
    def speech(self) -> Array:
        """The chance of speech, from 0 to 1, in each 10 ms of the samples that were last returned.

        With a strength of 0 the estimator does not run, and this is empty.
        """
        return joined_chances(self._enhancer.estimates, self._enhancer.weights.description)

    def process(self, samples: ArrayLike) -> Array:
        """Take more samples, and return those that are ready. A chunk that is refused changes nothing."""
        return self._process(samples)

    def _checked(self, samples: ArrayLike) -> Array:
        """(samples, channels) for the linear filters, and else (samples,)."""
        if self._options.spatial:
            return self._checked_channels(samples)
        given = one_channel(samples)
        chunk = as_chunk(given, usual_scale(given, self._full_scale))
        if len(chunk) and given.dtype != self._like.dtype:
            self._like = np.empty(0, given.dtype)
        return chunk

    def _checked_channels(self, samples: ArrayLike) -> Array:
        given = np.asarray(samples)
        chunk = as_array_chunk(given, usual_scale(given, self._full_scale), self._channels)
        if given.shape == (0,):
            return chunk
        if not self._channels and chunk.shape[1] > 1:
            self._enhancer = Enhancer(self._enhancer.framing.sample_frequency, chunk.shape[1], self._options)
        self._channels = chunk.shape[1]
        self._like = np.empty((0,) * given.ndim, given.dtype)
        return chunk

    def _step(self, chunk: Array) -> Array:
        if self._batch_key:
            return self._step_together([self], [chunk])[0]
        return self._enhanced(chunk if self._options.spatial else chunk[:, None], last=False)

    @classmethod
    def _step_together(cls, streams: Sequence[EnhanceStream], chunks: Sequence[Array]) -> list[Array]:
        if max(map(len, chunks)) > PIECE_SAMPLES:  # one at a time and in pieces, which bounds the memory
            return [stream._enhanced(chunk[:, None], False) for stream, chunk in zip(streams, chunks, strict=True)]
        outputs, estimates = mask([stream._enhancer.channels[0] for stream in streams], chunks, last=False)
        results = []
        for stream, output, rows in zip(streams, outputs, estimates, strict=True):
            stream._enhancer.estimates = [rows]
            results.append(_on_scale(output, stream._like, stream._full_scale))
        return results

    def _end(self) -> Array:
        return self._enhanced(np.empty((0, self._channels or 1), np.float32), last=True)

    def _enhanced(self, samples: Array, last: bool) -> Array:
        output = _on_scale(np.concatenate([*self._enhancer.live(samples, last)]), self._like, self._full_scale)
        return output if self._like.ndim == 2 and not self._options.beamform else output[:, 0]
