"""The estimator's gains, applied to the audio itself. Audio gets no fill, which has no phase to go with it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import from_blocks, to_blocks
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.long_signal import Signal, pieces
from kaldi_robust.dsp.resynthesis import Analyzer, Synthesizer, packed_power
from kaldi_robust.dsp.signal import FULL_SCALE, as_signal, one_channel
from kaldi_robust.dsp.spectrum import Spectra
from kaldi_robust.errors import InputError
from kaldi_robust.estimator.applying import power_gains, spreading
from kaldi_robust.estimator.hearing import analysis_for
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import EstimatorName, load_weights
from kaldi_robust.methods.enhance.options import EnhanceOptions
from kaldi_robust.methods.enhance.restraint import Restraint
from kaldi_robust.options import keywords

_MOST_CHANNELS = 64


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
    """The channels of one source, each by itself. What a live one has learnt carries over its utterances."""

    def __init__(self, rate: float, channels: int, options: EnhanceOptions) -> None:
        self.framing, self._options = _framing(rate), options
        weights = load_weights(options.estimator)
        self.delay = weights.description.delay
        self._sources = [
            (Estimator(weights, options.online), Restraint(weights.description, options.online))
            for _ in range(channels)
        ]
        self._channels: list[_Channel] = []

    def pieces(self, signals: Sequence[Signal], last: bool) -> Iterator[Array]:
        """The (samples, channels) that these complete, on the 16-bit scale. `last` ends an utterance."""
        rate, strength = self.framing.sample_frequency, self._options.strength
        self._channels = self._channels or [_Channel(rate, *each, strength) for each in self._sources]
        for parts in zip(*(pieces(signal, last) for signal in signals), strict=True):
            done = [
                channel(*part) if strength else part[0] for channel, part in zip(self._channels, parts, strict=True)
            ]
            yield np.stack(done, axis=1, dtype=np.float32)
        if last:
            self._channels = []


def _as_channels(samples: Array, full_scale: float | None) -> list[Array]:
    """From (samples,) or (samples, channels). The level hardly matters, so floats need not give their scale."""
    columns = samples.T if samples.ndim == 2 else [samples]
    return [as_signal(column, full_scale or (None if samples.dtype == np.int16 else 1)) for column in columns]


def _on_scale(output: Array, like: Array, full_scale: float | None) -> Array:
    """Integers stay within their range, so that turning the result back into their type cannot wrap around."""
    output = output * np.float32((full_scale or (FULL_SCALE if like.dtype == np.int16 else 1)) / FULL_SCALE)
    if like.dtype.kind == "i":
        limits = np.iinfo(like.dtype)
        output = output.clip(limits.min, np.floor(np.nextafter(np.float32(-limits.min), 0)))
    return output if like.ndim == 2 else output[:, 0]


def enhance(
    samples: ArrayLike,
    sample_rate: float,
    *,
    strength: float = EnhanceOptions.strength,
    online: bool = EnhanceOptions.online,
    full_scale: float | None = None,
    estimator: EstimatorName = EnhanceOptions.estimator,
) -> Array:
    """Audio with less noise and echo, for a recogniser: float32 of the input's shape, alignment and scale.

    `samples` are (samples,), or have channels along their shorter axis. They are int16, or floats within ±1, or else
    `full_scale` gives their scale. `sample_rate` is in Hz. The other keywords are options of `wav-enhance`.

    >>> kr.enhance(samples, 16000).shape
    (32000,)
    """
    given = np.asarray(samples)
    rows_are_channels = given.ndim == 2 and 0 < given.shape[0] < given.shape[1]
    audio = given.T if rows_are_channels else given
    if audio.ndim not in (1, 2) or not 0 < (audio.shape[1] if audio.ndim == 2 else 1) <= _MOST_CHANNELS:
        raise InputError(f"samples of shape {given.shape} are not audio of 1 to {_MOST_CHANNELS} channels")
    signals, options = _as_channels(audio, full_scale), EnhanceOptions(**keywords(EnhanceOptions, locals()))
    output = np.concatenate([*Enhancer(sample_rate, len(signals), options).pieces(signals, last=True)])
    return _on_scale(output, audio, full_scale).T if rows_are_channels else _on_scale(output, audio, full_scale)


class EnhanceStream:
    """`enhance` for one channel that arrives in chunks of any size. The arguments are those of `enhance`.

    What `process` and `finish` return, joined, is `enhance(..., online=True)` of the whole.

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
    ) -> None:
        online = True
        self._enhancer = Enhancer(sample_rate, 1, EnhanceOptions(**keywords(EnhanceOptions, locals())))
        self._full_scale, self._like, self._finished = full_scale, np.empty(0, np.float32), False

    @property
    def latency(self) -> float:
        """The most seconds by which output trails input: a frame, and the estimator's look-ahead."""
        framing = self._enhancer.framing
        return (framing.frame_samples + self._enhancer.delay * framing.shift_samples) / framing.sample_frequency

    def _output(self, signal: Array, last: bool) -> Array:
        if self._finished:
            raise InputError("the stream is finished; call restart() for another utterance")
        self._finished = last
        return _on_scale(np.concatenate([*self._enhancer.pieces([signal], last)]), self._like, self._full_scale)

    def process(self, samples: ArrayLike) -> Array:
        """Take more samples, and return those that are ready. A chunk that is refused changes nothing."""
        chunk = one_channel(samples)
        if chunk.shape == (0,):
            return self._output(np.empty(0, np.float32), last=False)
        signal = as_signal(chunk, self._full_scale or (None if chunk.dtype == np.int16 else 1))
        self._like = np.empty(0, chunk.dtype)
        return self._output(signal, last=False)

    def finish(self) -> Array:
        """End the utterance, and return the samples that are left."""
        return self._output(np.empty(0, np.float32), last=True)

    def restart(self) -> None:
        """Start the next utterance of the same source, with what has been learnt of its noise and channel."""
        if not self._finished:
            self.finish()
        self._finished = False
