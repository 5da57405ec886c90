"""Cleaner audio, from a whole recording or live: the linear filters, if any, and then the estimator's gains."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import pieces
from kaldi_robust.dsp.signal import check_channels
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.front_end.audio.masking import Channel, mask
from kaldi_robust.front_end.audio.options import EnhanceOptions
from kaldi_robust.microphones.stage import LinearStage


class Enhancer:
    """One source of audio. What a live one has learnt carries over its utterances.

    The linear filters come first, if any. The estimator then treats each of their channels by itself.
    """

    def __init__(self, rate: float, channels: int, options: EnhanceOptions, channel: int = -1) -> None:
        self.framing = analysis_for(rate)
        self.weights = load_weights(options.estimator)
        self.linear = LinearStage(rate, channels, options, channel)
        check_channels(self.linear.outputs)
        self.channels = [
            Channel(rate, self.weights, options.online, options.strength) for _ in range(self.linear.outputs)
        ]
        self.estimates: list[Array] = []
        """Runs of the first channel's rows of estimates, for the samples that `live` last gave."""
        self._strength = options.strength

    def _masked(self, samples: Array, last: bool) -> Iterator[Array]:
        self.estimates = []
        if not self._strength:
            yield samples.astype(np.float32)
            return
        for piece, ends in pieces(samples, last):
            outputs, estimates = mask(self.channels, list(piece.T), ends)
            self.estimates.append(estimates[0])
            yield np.stack(outputs, axis=1)

    def whole(self, audio: Audio, keeps_times: bool = False) -> Audio:
        """An utterance, which is enhanced as its pieces are read. `LinearStage.pieces` tells of `keeps_times`."""
        length, linear = self.linear.pieces(audio, keeps_times)
        enhanced = (piece for samples, last in linear for piece in self._masked(samples, last))
        return Audio.in_pieces(enhanced, audio.rate, length, self.linear.outputs)

    def live(self, samples: Array, last: bool) -> Iterator[Array]:
        """The pieces that these (samples, channels) complete. `last` ends an utterance."""
        return self._masked(self.linear.live(samples, last), last)
