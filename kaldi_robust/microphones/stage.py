"""The way from the channels of a recording to those that the estimator treats, with or without the linear filters."""

from __future__ import annotations

from collections.abc import Iterator

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import Signal, pieces
from kaldi_robust.errors import InputError
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.io.audio.spool import Collector
from kaldi_robust.microphones.options import SpatialOptions

MOST_MICROPHONES = 32
_LEAST_RATE = 4000


class LinearStage:
    """The linear filters of one source of audio. What a live one has learnt carries over its utterances.

    A `channel` other than -1 is the only one to give, or with `beamform` the reference microphone.
    """

    def __init__(self, rate: float, channels: int, options: SpatialOptions, channel: int = -1) -> None:
        self.outputs = 1 if options.beamform or channel >= 0 else channels
        self._columns = slice(channel, channel + 1) if channel >= 0 and not options.beamform else slice(None)
        self._live = None
        self._whole = None
        self.lag = 0
        """The most samples by which the output of a live one trails its input."""
        if not options.spatial:
            return
        if channels > MOST_MICROPHONES or rate < _LEAST_RATE:
            raise InputError(
                f"--dereverb and --beamform take up to {MOST_MICROPHONES} channels at {_LEAST_RATE} Hz or more, "
                f"not {channels} at {rate:g} Hz"
            )
        # These load SciPy, which plain use of the estimator does without.
        from kaldi_robust.microphones.live import LiveFilter
        from kaldi_robust.microphones.transform import transform_for
        from kaldi_robust.microphones.whole import WholeFilter

        transform = transform_for(rate)
        weights = load_weights(options.estimator) if options.beamform else None
        reference = channel if options.beamform else -1
        if options.online:
            self._live = LiveFilter(transform, channels, weights, reference)
            self.lag = transform.size
        else:
            self._whole = WholeFilter(transform, weights, reference)

    def live(self, samples: Array, last: bool) -> Array:
        """Take more (samples, channels), and return those that are ready. `last` ends an utterance."""
        if self._live:
            samples = self._live(samples, last)
        return samples[:, self._columns]

    def pieces(self, audio: Audio) -> Iterator[tuple[Array, bool]]:
        """All of an utterance in (samples, channels), each piece with whether it is the last."""
        left = len(audio.samples)
        if self._whole and left:
            for piece in self._whole.pieces(audio):
                left -= len(piece)
                yield piece[:, self._columns], not left
            return
        if self._live:
            self._live.restart()  # in case the last utterance failed halfway
        for piece, last in pieces(audio.samples):
            yield self.live(piece, last), last

    def signal(self, audio: Audio) -> Signal:
        """The first channel of those pieces."""
        result = Collector(len(audio.samples))
        for piece, _ in self.pieces(audio):
            result.add(piece[:, 0])
        return result.signal()


class SpeakerStages:
    """The linear filters for one speaker's utterances, which may differ in their rates and channels."""

    def __init__(self, options: SpatialOptions) -> None:
        self._options = options
        self._stages: dict[tuple[float, int, int], LinearStage] = {}

    def signal(self, audio: Audio, channel: int) -> Signal:
        source = audio.rate, audio.channels, channel
        if not self._options.online or source not in self._stages:
            self._stages[source] = LinearStage(audio.rate, audio.channels, self._options, channel)
        return self._stages[source].signal(audio)

    def forget(self) -> None:
        """Drop what live filters have learnt, before another speaker."""
        self._stages.clear()
