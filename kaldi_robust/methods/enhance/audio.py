"""The estimator's gains, applied to the audio itself. Audio gets no fill, which has no phase to go with it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import from_blocks, to_blocks
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.long_signal import Recording, pieces
from kaldi_robust.dsp.resynthesis import Analyzer, Synthesizer, packed_power
from kaldi_robust.dsp.signal import FULL_SCALE, as_array_chunk, as_channels, as_chunk, by_columns, one_channel
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.errors import InputError
from kaldi_robust.estimator.applying import power_gains, spreading
from kaldi_robust.estimator.hearing import analysis_for
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import EstimatorName, load_weights
from kaldi_robust.methods.enhance.options import EnhanceOptions
from kaldi_robust.methods.enhance.restraint import Restraint
from kaldi_robust.methods.spatial.stage import LinearStage
from kaldi_robust.options import keywords


def _framing(rate: float) -> FrameOptions:
    """The estimator's, but that the `Analyzer` pre-emphasises across frames, so that it can be undone."""
    analysis_for(rate)
    return FrameOptions(sample_frequency=rate, dither=0, preemphasis_coefficient=0, remove_dc_offset=False)


class _Channel:
    """One channel of one utterance. Its spectra wait for their gains."""

    def __init__(self, rate: float, estimator: Estimator, restraint: Restraint, strength: float) -> None:
        self._framing, self._estimator, self._restraint, self._strength = _framing(rate), estimator, restraint, strength
        self._analyzer = Analyzer(self._framing)
        self._synthesizer, self._owed = Synthesizer(self._framing), 0
        self._waiting: deque[Spectra] = deque()

    def __call__(self, samples: Array, last: bool) -> Array:
        runs = [*self._analyzer.spectra(samples, last)]
        bands = self._estimator.description.bands
        powers = bands.powers(self._framing, ((packed_power(run.bins), run.frames) for run in runs))
        estimate = self._estimator(powers, last)
        strengths = self._strength * self._restraint(powers, estimate.audio_gains)[:, None]
        self._waiting += runs
        gains, output = power_gains(estimate.audio_gains, strengths), [np.empty(0, np.float32)]
        while len(gains):
            run = self._waiting.popleft()
            if run.frames > len(gains):
                run, rest = _split(run, len(gains))
                self._waiting.appendleft(rest)
            output.append(
                self._synthesizer.samples(run, spreading(bands, self._framing)(to_blocks(gains[: run.frames])))
            )
            gains = gains[run.frames :]
        self._owed += len(samples)
        result = np.concatenate(output)[: self._owed]
        self._owed -= len(result)
        return result


def _split(run: Spectra, count: int) -> tuple[Spectra, Spectra]:
    frames = from_blocks(run.bins, np.empty((run.frames, run.bins.shape[1]), np.float32))
    head, tail = frames[:count], frames[count:]
    return run._replace(frames=count, bins=to_blocks(head)), run._replace(frames=len(tail), bins=to_blocks(tail))


class Enhancer:
    """One source of audio. What a live one has learnt carries over its utterances.

    The linear filters come first, if any. The estimator then treats each of their channels by itself.
    """

    def __init__(self, rate: float, channels: int, options: EnhanceOptions, channel: int = -1) -> None:
        self.framing, self._options = _framing(rate), options
        self.linear, weights = LinearStage(rate, channels, options, channel), load_weights(options.estimator)
        self._sources = [
            (Estimator(weights, options.online), Restraint(weights.description, options.online))
            for _ in range(self.linear.outputs)
        ]
        self._channels: list[_Channel] = []

    def _masked(self, samples: Array, last: bool) -> Iterator[Array]:
        rate, strength = self.framing.sample_frequency, self._options.strength
        if not strength:
            yield samples.astype(np.float32)
            return
        self._channels = self._channels or [_Channel(rate, *each, strength) for each in self._sources]
        for piece, ends in pieces(samples, last):
            done = [channel(column, ends) for channel, column in zip(self._channels, piece.T, strict=True)]
            yield np.stack(done, axis=1, dtype=np.float32)
        if last:
            self._channels = []

    def whole(self, recording: Recording) -> Iterator[Array]:
        """An utterance, in pieces of (samples, channels) on the 16-bit scale."""
        for samples, last in self.linear.pieces(recording):
            yield from self._masked(samples, last)

    def live(self, samples: Array, last: bool) -> Iterator[Array]:
        """The pieces that these (samples, channels) complete. `last` ends an utterance."""
        return self._masked(self.linear.live(samples, last), last)


def _scale_of(samples: Array, full_scale: float | None) -> float | None:
    """The level hardly matters, so floats need not give their scale."""
    return full_scale or (None if samples.dtype == np.int16 else 1)


def _on_scale(output: Array, like: Array, full_scale: float | None) -> Array:
    """Integers stay within their range, so that turning the result back into their type cannot wrap around."""
    output = output * np.float32((_scale_of(like, full_scale) or FULL_SCALE) / FULL_SCALE)
    if like.dtype.kind == "i":
        limits = np.iinfo(like.dtype)
        output = output.clip(limits.min, np.floor(np.nextafter(np.float32(-limits.min), 0)))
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
    audio = as_channels(by_columns(given), _scale_of(given, full_scale))
    parts = Enhancer(sample_rate, audio.shape[1], options).whole(Recording.of(audio))
    output = _on_scale(np.concatenate([*parts]), given, full_scale)
    return output[:, 0] if beamform or given.ndim == 1 else output if audio.shape == given.shape else output.T


class EnhanceStream:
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
        self._delay = load_weights(estimator).description.delay
        self._full_scale, self._like, self._finished = full_scale, np.empty(0, np.float32), False

    @property
    def latency(self) -> float:
        """The most seconds by which output trails input: a frame, the look-ahead, and the linear filters' frame."""
        framing = self._enhancer.framing
        masking = framing.frame_samples + self._delay * framing.shift_samples
        return (self._enhancer.linear.lag + masking) / framing.sample_frequency

    def _output(self, samples: Array, last: bool) -> Array:
        self._finished = last
        output = _on_scale(np.concatenate([*self._enhancer.live(samples, last)]), self._like, self._full_scale)
        return output if self._like.ndim == 2 and not self._options.beamform else output[:, 0]

    def _require_open(self) -> None:
        if self._finished:
            raise InputError("the stream is finished; call restart() for another utterance")

    def process(self, samples: ArrayLike) -> Array:
        """Take more samples, and return those that are ready. A chunk that is refused changes nothing."""
        self._require_open()
        given = np.asarray(samples) if self._options.spatial else one_channel(samples)
        scale = _scale_of(given, self._full_scale)
        chunk = (
            as_array_chunk(given, scale, self._channels) if self._options.spatial else as_chunk(given, scale)[:, None]
        )
        if given.shape != (0,):
            if not self._channels and chunk.shape[1] > 1:
                self._enhancer = Enhancer(self._enhancer.framing.sample_frequency, chunk.shape[1], self._options)
            self._channels, self._like = chunk.shape[1], np.empty((0,) * given.ndim, given.dtype)
        return self._output(chunk, last=False)

    def finish(self) -> Array:
        """End the utterance, and return the samples that are left."""
        self._require_open()
        return self._output(np.empty((0, self._channels or 1), np.float32), last=True)

    def restart(self) -> None:
        """Start the next utterance of the same source, with what has been learnt of its noise and channel."""
        if not self._finished:
            self.finish()
        self._finished = False
