"""The way from a recording to the signal that is framed: one channel, at the right rate, and perhaps cleaned."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.loop import Loop
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.signal import Sampling, at_sample_frequency
from kaldi_robust.errors import warn
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class SignalOptions(AudioOptions):
    """What happens to the samples before framing. Estimators take it too, so that one config file serves all."""

    _GROUP = "Audio input"

    ppdn: str = option(
        "none", "First clean the audio by power distribution normalisation", choices=("none", "batch", "online")
    )
    ppdn_clean_stats: str = option(
        "", "File from compute-ppdn-stats for --ppdn, whose settings it also sets; by default, the built-in statistics"
    )

    def signal_treatment(self, loop: Loop, framing: Sampling) -> Callable[[Signal, int], Signal]:
        """Return the function from one channel and its rate to the signal. PPDN is imported only if it is used."""
        if self.ppdn == "none":
            if self.ppdn_clean_stats:
                warn("--ppdn-clean-stats has no effect without --ppdn=batch or --ppdn=online")
            return lambda signal, rate: at_sample_frequency(signal, rate, framing)
        from kaldi_robust.papers.ppdn.audio import ppdn_normalizer
        from kaldi_robust.programs.shared.ppdn import load_clean_stats

        clean = load_clean_stats(loop, self.ppdn_clean_stats)
        normalize = ppdn_normalizer(framing.sample_frequency, clean, online=self.ppdn == "online")
        return lambda signal, rate: normalize(at_sample_frequency(signal, rate, framing))

    def signal_source(self, loop: Loop, framing: Sampling) -> Callable[[Audio], Signal]:
        """Return the function from a recording to the signal. A long signal is read only as it is used."""
        treat = self.signal_treatment(loop, framing)
        return lambda audio: treat(audio.channel(self.channel), audio.rate)

    def whole_signal_source(self, loop: Loop, framing: Sampling) -> Callable[[Audio], Array]:
        """Return the function from a recording to the signal, for a method that needs all of it in memory."""
        signal_of = self.signal_source(loop, framing)
        return lambda audio: np.asarray(signal_of(audio))
