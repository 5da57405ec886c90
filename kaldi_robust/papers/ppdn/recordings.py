"""Power distribution normalisation of recordings, which may have any rate and several channels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import InputError
from kaldi_robust.papers.ppdn.audio import Method
from kaldi_robust.papers.ppdn.normalize import Normalizer, OnlineNormalizer
from kaldi_robust.papers.ppdn.weights import Distribution

SharedExponents = Mapping[str, list[float]]
"""The exponents of one speaker as plain data, for each rate and each channel of the output."""


def _source(rate: int, index: int) -> str:
    """The signals of a speaker share exponents if they have the same rate, and the same place in the output."""
    return f"{rate} {index}"


def _side_by_side(channels: Sequence[Iterator[Array]]) -> Iterator[Array]:
    """Join the pieces of the channels. Those of signals of one length have the same sizes."""
    if len(channels) == 1:
        return channels[0]
    return map(np.column_stack, zip(*channels, strict=True))


def _in_place_of(audio: Audio, channels: Sequence[Iterator[Array]]) -> Audio:
    return Audio.in_pieces(_side_by_side(channels), audio.rate, len(audio.samples), len(channels))


class LiveChannels:
    """The online form over some channels of audio that is still arriving."""

    def __init__(self, normalizer: Normalizer, channels: range) -> None:
        self._normalizers = {channel: OnlineNormalizer(normalizer) for channel in channels}
        self.outputs = len(channels)

    def pieces(self, samples: Array, last: bool) -> Iterator[Array]:
        """The output that these (samples, channels) complete."""
        return _side_by_side([each.pieces(samples[:, channel], last) for channel, each in self._normalizers.items()])


class RecordingNormalizer:
    """Normalises one channel of each recording, or with a `channel` of -1 each by itself.

    The results are computed as their pieces are read.
    """

    def __init__(self, method: Method, channel: int) -> None:
        self.method = method
        self._channel = channel

    def check(self, audio: Audio) -> None:
        """Refuse audio whose rate cannot be used, or that lacks the channel."""
        self.method.at_rate(audio.rate)
        audio.chosen_channels(self._channel)

    def _signals(self, audio: Audio) -> dict[str, Signal]:
        """The chosen channels, by their source."""
        channels = audio.chosen_channels(self._channel)
        return {_source(audio.rate, index): audio.channel(channel) for index, channel in enumerate(channels)}

    def alone(self, audio: Audio) -> Audio:
        """One utterance, in the form that the options choose."""
        normalizer = self.method.at_rate(audio.rate)
        return _in_place_of(audio, [normalizer.pieces(signal) for signal in self._signals(audio).values()])

    def live(self, empty: Audio) -> LiveChannels:
        """The online form for audio with this one's rate and channels."""
        return LiveChannels(self.method.at_rate(empty.rate), empty.chosen_channels(self._channel))

    def together(self, utterances: Sequence[Audio]) -> list[Audio]:
        """One speaker's utterances in the batch form, with shared exponents."""
        signals = [self._signals(audio) for audio in utterances]
        rates = {source: audio.rate for audio, each in zip(utterances, signals, strict=True) for source in each}
        results = {
            source: iter(self.method.at_rate(rate).together([each[source] for each in signals if source in each]))
            for source, rate in rates.items()
        }
        return [
            _in_place_of(audio, [next(results[source]) for source in each])
            for audio, each in zip(utterances, signals, strict=True)
        ]

    def shared_exponents(self, utterances: Iterable[Audio]) -> SharedExponents:
        """The exponents that `together` would use. The utterances may stream."""
        normalizers = {}
        distributions = defaultdict[str, list[Distribution]](list)
        for audio in utterances:
            for source, signal in self._signals(audio).items():
                normalizers[source] = self.method.at_rate(audio.rate)
                distributions[source].append(Distribution(normalizers[source].bands.powers(signal)))
        return {source: normalizers[source].exponents(each).tolist() for source, each in distributions.items()}

    def with_exponents(self, audio: Audio, exponents: SharedExponents) -> Audio:
        """One of the utterances that `shared_exponents` took, as `together` would give it."""
        normalizer = self.method.at_rate(audio.rate)
        signals = self._signals(audio)
        if not signals.keys() <= exponents.keys():
            raise InputError("it could not be measured with its speaker's other utterances; run the command again")
        channels = [normalizer.raised(signal, np.array(exponents[source])) for source, signal in signals.items()]
        return _in_place_of(audio, channels)
