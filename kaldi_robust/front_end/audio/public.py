"""Cleaner audio, from a whole recording or live: the linear filters, if any, and then the estimator's gains."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import PIECE_SAMPLES, pieces
from kaldi_robust.dsp.signal import (
    FULL_SCALE,
    as_array_chunk,
    as_channels,
    as_chunk,
    by_columns,
    check_channels,
    one_channel,
    usual_scale,
)
from kaldi_robust.estimator.applying import speech_chances
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.weights import EstimatorName, load_weights
from kaldi_robust.front_end.audio.masking import Channel, mask
from kaldi_robust.front_end.audio.options import EnhanceOptions
from kaldi_robust.microphones.stage import LinearStage
from kaldi_robust.options import keywords
from kaldi_robust.streams import Stream


class Enhancer:
    """One source of audio. What a live one has learnt carries over its utterances.

    The linear filters come first, if any. The estimator then treats each of their channels by itself.
    """

    def __init__(self, rate: float, channels: int, options: EnhanceOptions, channel: int = -1) -> None:
        self.framing, self.weights = analysis_for(rate), load_weights(options.estimator)
        self.linear, self._strength = LinearStage(rate, channels, options, channel), options.strength
        check_channels(self.linear.outputs)
        self.channels = [
            Channel(rate, self.weights, options.online, options.strength) for _ in range(self.linear.outputs)
        ]
        self.estimates: list[Array] = []
        """Those of the first channel, for the samples that `live` last gave."""

    def _masked(self, samples: Array, last: bool) -> Iterator[Array]:
        self.estimates = []
        if not self._strength:
            yield samples.astype(np.float32)
            return
        for piece, ends in pieces(samples, last):
            outputs, estimates = mask(self.channels, list(piece.T), ends)
            self.estimates.append(estimates[0])
            yield np.stack(outputs, axis=1)

    def whole(self, audio: Audio) -> Audio:
        """An utterance, which is enhanced as its pieces are read."""

        def enhanced() -> Iterator[Array]:
            for samples, last in self.linear.pieces(audio):
                yield from self._masked(samples, last)

        return Audio.in_pieces(enhanced(), audio.rate, len(audio.samples), self.linear.outputs)

    def live(self, samples: Array, last: bool) -> Iterator[Array]:
        """The pieces that these (samples, channels) complete. `last` ends an utterance."""
        return self._masked(self.linear.live(samples, last), last)


@cache
def _limits(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    least = np.float32(np.iinfo(dtype).min)
    return least, np.floor(np.nextafter(-least, 0))


def _on_scale(output: Array, like: Array, full_scale: float | None) -> Array:
    """Integers stay within their range, so that turning the result back into their type cannot wrap around."""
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
) -> Array:
    """Audio with less noise and echo, for a recogniser: float32 of the input's shape, alignment and scale.

    `samples` are (samples,), or have channels along their shorter axis; `beamform` joins those, and gives (samples,).
    They are int16, or floats within ±1, or else `full_scale` gives their scale. `sample_rate` is in Hz. The other
    keywords are options of `wav-enhance`.

    >>> kr.enhance(samples, 16000).shape
    (32000,)
    """
    given, options = np.asarray(samples), EnhanceOptions(**keywords(EnhanceOptions, locals()))
    audio = as_channels(by_columns(given), usual_scale(given, full_scale))
    parts = Enhancer(sample_rate, audio.shape[1], options).whole(Audio(audio, round(sample_rate))).pieces()
    output = _on_scale(np.concatenate([*parts]), given, full_scale)
    return output[:, 0] if beamform or given.ndim == 1 else output if audio.shape == given.shape else output.T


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
    ) -> None:
        online = True
        self._options = EnhanceOptions(**keywords(EnhanceOptions, locals()))
        self._enhancer, self._channels = Enhancer(sample_rate, 1, self._options), 0  # until a chunk says otherwise
        if strength and not self._options.spatial:
            self._batch_key = self._enhancer.weights, sample_rate
        self._full_scale, self._like = full_scale, np.empty(0, np.float32)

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
        enhancer = self._enhancer
        chances = [speech_chances(rows, enhancer.weights.description) for rows in enhancer.estimates]
        return np.concatenate([np.empty(0, np.float32), *chances])

    def _checked_channels(self, samples: ArrayLike) -> Array:
        given = np.asarray(samples)
        chunk = as_array_chunk(given, usual_scale(given, self._full_scale), self._channels)
        if given.shape != (0,):
            if not self._channels and chunk.shape[1] > 1:
                self._enhancer = Enhancer(self._enhancer.framing.sample_frequency, chunk.shape[1], self._options)
            self._channels, self._like = chunk.shape[1], np.empty((0,) * given.ndim, given.dtype)
        return chunk

    def _checked(self, samples: ArrayLike) -> Array:
        if self._options.spatial:
            return self._checked_channels(samples)
        given = one_channel(samples)
        chunk = as_chunk(given, usual_scale(given, self._full_scale))
        if len(chunk) and given.dtype != self._like.dtype:
            self._like = np.empty(0, given.dtype)
        return chunk

    @classmethod
    def _step_together(cls, streams: Sequence[EnhanceStream], chunks: Sequence[Array]) -> list[Array]:
        if max(map(len, chunks)) > PIECE_SAMPLES:  # which bounds the memory
            return [stream._output(chunk[:, None], False) for stream, chunk in zip(streams, chunks, strict=True)]
        outputs, estimates = mask([stream._enhancer.channels[0] for stream in streams], chunks, last=False)
        for stream, rows in zip(streams, estimates, strict=True):
            stream._enhancer.estimates = [rows]
        return [_on_scale(x, each._like, each._full_scale) for x, each in zip(outputs, streams, strict=True)]

    def _output(self, samples: Array, last: bool) -> Array:
        output = _on_scale(np.concatenate([*self._enhancer.live(samples, last)]), self._like, self._full_scale)
        return output if self._like.ndim == 2 and not self._options.beamform else output[:, 0]

    def _step(self, chunk: Array) -> Array:
        if self._batch_key:
            return self._step_together([self], [chunk])[0]
        return self._output(chunk if self._options.spatial else chunk[:, None], last=False)

    def _end(self) -> Array:
        return self._output(np.empty((0, self._channels or 1), np.float32), last=True)

    def process(self, samples: ArrayLike) -> Array:
        """Take more samples, and return those that are ready. A chunk that is refused changes nothing."""
        return self._process(samples)
