"""The way from the channels of a recording to those that the estimator treats, for whole recordings and live ones."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import Signal, columns_of, part_of, pieces
from kaldi_robust.errors import InputError, warn
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.io.audio.spool import Collector
from kaldi_robust.microphones.options import LayoutOptions, SpatialOptions

if TYPE_CHECKING:
    from kaldi_robust.microphones.whole import Chain

T = TypeVar("T")

MOST_MICROPHONES = 32
_LEAST_RATE = 4000


def _remembered(notes: dict[Hashable, T] | None, key: Hashable, make: Callable[[], T]) -> T:
    if notes is None:
        return make()
    if key not in notes:
        notes[key] = make()
    return notes[key]


def chain_for(audio: Audio, options: LayoutOptions, rereads: bool = False, for_leaks: bool = False) -> Chain:
    """The chain for the audio's whole recording. Its segments share one survey, and all that is made from it.

    A caller who `rereads` the results has them kept, as one of segments does. `for_leaks` is that of `survey`.
    """
    from kaldi_robust.microphones.survey import survey
    from kaldi_robust.microphones.whole import Chain

    recording = audio.in_context()[0]
    weights = load_weights(options.estimator)
    facts, work = audio.notes or (None, None)
    key = options.layout, options.estimator, for_leaks

    def chain() -> Chain:
        layout = _remembered(facts, key, lambda: survey(recording, audio.rate, weights, options.layout, for_leaks))
        return Chain(recording, audio.rate, layout, weights, keeps=rereads or work is not None)

    return _remembered(work, key, chain)


class LinearStage:
    """All that comes before the estimator, for one source of audio. What a live one learns carries over its utterances.

    A `channel` other than -1 is the only one to give, or with `beamform` the reference microphone.
    With `is_mono`, the result is one channel in any case, and `offers_channel` then warns that --channel could choose.
    """

    def __init__(
        self,
        rate: float,
        channels: int,
        options: SpatialOptions,
        channel: int = -1,
        is_mono: bool = False,
        offers_channel: bool = False,
    ) -> None:
        self._options = options
        self._channel = channel
        self._offers_channel = offers_channel
        self._joins = options.beamform or (is_mono and channel < 0)
        self.outputs = 1 if self._joins or channel >= 0 else channels
        self._columns = slice(channel, channel + 1) if channel >= 0 and not self._joins else slice(None)
        self._live = None
        self.lag = 0
        """The most samples by which the output of a live one trails its input."""
        if options.spatial and (channels > MOST_MICROPHONES or rate < _LEAST_RATE):
            raise InputError(
                f"--dereverb and --beamform take up to {MOST_MICROPHONES} channels at {_LEAST_RATE} Hz or more, "
                f"not {channels} at {rate:g} Hz"
            )
        if options.spatial and options.online:
            from kaldi_robust.microphones.live import LiveFilter  # which loads SciPy

            weights = load_weights(options.estimator) if options.beamform else None
            reference = channel if options.beamform else -1
            self._live = LiveFilter(rate, channels, weights, reference, options.layout, self._joins)
            self.lag = self._live.lag

    def live(self, samples: Array, last: bool) -> Array:
        """Take more (samples, channels), and return those that are ready. `last` ends an utterance."""
        if self._live:
            samples = self._live(samples, last)
        return samples[:, self._columns]

    def _is_plain(self, audio: Audio) -> bool:
        """Whether the channels pass as they are. A stream has no survey, and so keeps its leaks."""
        options = self._options
        return not options.spatial and (audio.channels == 1 or (options.online and not self._joins))

    def _treated(self, audio: Audio, chain: Chain, may_move: bool) -> Signal:
        """The (samples, outputs) of the audio's whole recording."""
        options = self._options
        if options.beamform:
            return chain.beamformed(self._channel, audio.own_channel is not None, may_move)
        if self._joins:
            if self._offers_channel and audio.channels > 1:
                warn(f"{chain.how_one_is_made()}; choose one with --channel")
            return chain.one_channel(options.dereverb, may_move)
        each = chain.dereverberated if options.dereverb else chain.cleaned
        return each if self._channel < 0 else columns_of(each, [self._channel])

    def _whole(self, audio: Audio, keeps_times: bool) -> Signal:
        options = self._options
        chain = chain_for(audio, options, for_leaks=not (options.spatial or self._joins))
        if audio.cut_from is None:
            return self._treated(audio, chain, may_move=not keeps_times)
        wanted = audio.in_context()[1]
        is_party = audio.own_channel is not None
        if options.beamform and chain.has_own_beam(wanted):
            return chain.turn_beamformed(self._channel, is_party, wanted)
        key = options, self._channel, self._joins, is_party
        result = _remembered(audio.notes and audio.notes.work, key, lambda: self._treated(audio, chain, may_move=False))
        return part_of(result, wanted.start, wanted.stop)

    def pieces(self, audio: Audio, keeps_times: bool = False) -> tuple[int, Iterator[tuple[Array, bool]]]:
        """The length of an utterance's result, and its (samples, outputs), each piece with whether it is the last.

        That is the audio's length, unless recorders ran at different times and `keeps_times` is not set.
        """
        if self._live:
            self._live.restart()  # in case the last utterance failed halfway
        elif not self._is_plain(audio):
            result = self._whole(audio, keeps_times)
            return len(result), pieces(result)
        return len(audio.samples), ((self.live(piece, last), last) for piece, last in pieces(audio.samples))

    def signal(self, audio: Audio) -> Signal:
        """The one channel of those pieces."""
        if self._is_plain(audio):
            return audio.channel(self._channel)
        length, parts = self.pieces(audio)
        result = Collector(length)
        for piece, _ in parts:
            result.add(piece[:, 0])
        return result.signal()


class SpeakerStages:
    """One channel of each of a speaker's utterances, which may differ in their rates and channels."""

    def __init__(self, options: SpatialOptions, offers_channel: bool = True) -> None:
        self._offers_channel = offers_channel
        # Without the linear filters, no stream takes several channels, so there is none to agree with.
        self._options = options if options.spatial else replace(options, online=False)
        self._stages: dict[tuple[float, int, int], LinearStage] = {}

    def signal(self, audio: Audio, channel: int) -> Signal:
        """`channel` is the value of --channel."""
        channel = audio.chosen_channel(channel)
        source = audio.rate, audio.channels, channel
        if not self._options.online or source not in self._stages:
            self._stages[source] = LinearStage(
                audio.rate, audio.channels, self._options, channel, is_mono=True, offers_channel=self._offers_channel
            )
        return self._stages[source].signal(audio)

    def forget(self) -> None:
        """Drop what live filters have learnt, before another speaker."""
        self._stages.clear()
